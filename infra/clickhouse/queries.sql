-- When was each resource last rotated? GET /v1/audit shows which path a reference stands for.
SELECT tenant_id, resource_ref, count() AS rotations, max(timestamp) AS last_rotated
FROM keyturn_audit FINAL
WHERE event_type = 'SECRET_ROTATED'
GROUP BY tenant_id, resource_ref
ORDER BY last_rotated;

-- Who has read how much in the last 30 days, and who still reads values past their grace?
SELECT tenant_id, actor, count() AS reads, uniqExact(resource_ref) AS secrets, countIf(stale) AS stale_reads
FROM keyturn_audit FINAL
WHERE event_type = 'SECRET_READ' AND timestamp > now() - INTERVAL 30 DAY
GROUP BY tenant_id, actor
ORDER BY reads DESC;

-- Who was refused in the last day?
SELECT tenant_id, actor, action, count() AS denials
FROM keyturn_audit FINAL
WHERE outcome = 'denied' AND timestamp > now() - INTERVAL 1 DAY
GROUP BY tenant_id, actor, action
ORDER BY denials DESC;

-- How often does an attempt fail, by strategy and day?
SELECT toDate(timestamp) AS day, strategy, countIf(event_type = 'ROTATION_FAILED') AS failed, count() AS attempts
FROM keyturn_audit FINAL
WHERE event_type IN ('SECRET_ROTATED', 'ROTATION_FAILED')
GROUP BY day, strategy
ORDER BY day DESC;
