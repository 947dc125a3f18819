# OpenBao's server, and drongo, which stands in for GCP Secret Manager.
TOOLS += .tools/stores.stamp
.tools/stores.stamp: infra/tools/stores.lock
