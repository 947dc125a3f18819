"""Feeds the records on standard input to ClickHouse, and prints the answers to the queries.

A plain table stands in for the Kafka one, so the view that reads it runs as it is written.
"""

import json
import pathlib
import sys

from chdb import session


def statements(name):
    text = (pathlib.Path(sys.argv[1]) / name).read_text()
    return [part for part in text.split(";\n") if part.strip()]


db = session.Session()
db.query(statements("audit.sql")[0])
db.query("CREATE TABLE keyturn_audit_topic (line String) ENGINE = Null")
db.query(statements("ingest.sql")[1])
db.query("INSERT INTO keyturn_audit_topic FORMAT JSONAsString " + sys.stdin.read())
queries = ["SELECT count() AS n FROM keyturn_audit FINAL", *statements("queries.sql")]
print(json.dumps([json.loads(db.query(query, "JSON").bytes())["data"] for query in queries]))
