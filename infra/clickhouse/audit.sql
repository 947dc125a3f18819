-- Keyturn's audit export. Each Kafka record is one JSON row of this table.
-- A record may arrive twice. The engine merges repeats, and FINAL hides those that it has yet to.
CREATE TABLE keyturn_audit
(
    event_id     String,
    timestamp    DateTime64(3, 'UTC'),
    tenant_id    LowCardinality(String),
    event_type   LowCardinality(String),
    actor        String,
    action       LowCardinality(String),
    outcome      LowCardinality(String),
    resource_ref String,
    strategy     LowCardinality(String),
    request_id   String,
    rotation_id  String,
    decision_id  String,
    version      UInt32,
    kv_version   String,
    stale        Bool,
    final        Bool
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMM(timestamp)
ORDER BY (tenant_id, resource_ref, event_id);
