-- Feeds keyturn_audit from the topic. Name your own brokers.
CREATE TABLE keyturn_audit_topic (line String)
ENGINE = Kafka
SETTINGS kafka_broker_list = 'kafka:9092', kafka_topic_list = 'keyturn.audit',
         kafka_group_name = 'clickhouse', kafka_format = 'JSONAsString';

CREATE MATERIALIZED VIEW keyturn_audit_feed TO keyturn_audit AS
SELECT
    JSONExtractString(line, 'event_id')     AS event_id,
    parseDateTime64BestEffort(JSONExtractString(line, 'timestamp'), 3, 'UTC') AS timestamp,
    JSONExtractString(line, 'tenant_id')    AS tenant_id,
    JSONExtractString(line, 'event_type')   AS event_type,
    JSONExtractString(line, 'actor')        AS actor,
    JSONExtractString(line, 'action')       AS action,
    JSONExtractString(line, 'outcome')      AS outcome,
    JSONExtractString(line, 'resource_ref') AS resource_ref,
    JSONExtractString(line, 'strategy')     AS strategy,
    JSONExtractString(line, 'request_id')   AS request_id,
    JSONExtractString(line, 'rotation_id')  AS rotation_id,
    JSONExtractString(line, 'decision_id')  AS decision_id,
    JSONExtractUInt(line, 'version')        AS version,
    trim(BOTH '"' FROM JSONExtractRaw(line, 'kv_version')) AS kv_version,
    JSONExtractBool(line, 'stale')          AS stale,
    JSONExtractBool(line, 'final')          AS final
FROM keyturn_audit_topic;
