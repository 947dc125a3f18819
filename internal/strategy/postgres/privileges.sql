-- What the role $1 may do in this database and the role $2 may not.
-- Objects that users have made have ids from 16384 up.
SELECT lack.* FROM pg_roles a, pg_roles b, LATERAL (
    SELECT 'the attribute', name
    FROM unnest(
        ARRAY['SUPERUSER', 'CREATEDB', 'CREATEROLE', 'REPLICATION', 'BYPASSRLS'],
        ARRAY[a.rolsuper, a.rolcreatedb, a.rolcreaterole, a.rolreplication, a.rolbypassrls],
        ARRAY[b.rolsuper, b.rolcreatedb, b.rolcreaterole, b.rolreplication, b.rolbypassrls]) AS _(name, of_a, of_b)
    WHERE of_a AND NOT of_b AND NOT b.rolsuper
  UNION ALL
    SELECT 'membership of', roleid::regrole::text FROM pg_auth_members
    WHERE member = a.oid AND NOT pg_has_role(b.oid, roleid, 'MEMBER')
  UNION ALL
    SELECT p || ' on database', current_database()::text FROM unnest('{CONNECT,CREATE,TEMPORARY}'::text[]) p
    WHERE has_database_privilege(a.oid, current_database(), p) AND NOT has_database_privilege(b.oid, current_database(), p)
  UNION ALL
    SELECT p || ' on schema', nspname::text FROM pg_namespace n, unnest('{USAGE,CREATE}'::text[]) p
    WHERE nspname !~ '^pg_' AND has_schema_privilege(a.oid, n.oid, p) AND NOT has_schema_privilege(b.oid, n.oid, p)
  UNION ALL
    SELECT CASE p WHEN 'OWNER' THEN 'ownership of' ELSE p || ' on' END, c.oid::regclass::text
    FROM pg_class c, unnest(CASE relkind
        WHEN 'S' THEN '{USAGE,SELECT,UPDATE}'::text[]
        ELSE '{SELECT,INSERT,UPDATE,DELETE,TRUNCATE,REFERENCES,TRIGGER,OWNER}' END) p
    WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND relpersistence <> 't' AND CASE
        WHEN p = 'OWNER' THEN pg_has_role(a.oid, relowner, 'USAGE') AND NOT pg_has_role(b.oid, relowner, 'USAGE')
        WHEN relkind = 'S' THEN has_sequence_privilege(a.oid, c.oid, p) AND NOT has_sequence_privilege(b.oid, c.oid, p)
        ELSE has_table_privilege(a.oid, c.oid, p) AND NOT has_table_privilege(b.oid, c.oid, p) END
  UNION ALL
    SELECT p || ' on column', attrelid::regclass || '.' || attname
    FROM pg_attribute, unnest('{SELECT,INSERT,UPDATE,REFERENCES}'::text[]) p
    WHERE attrelid >= 16384 AND attacl IS NOT NULL
        AND has_column_privilege(a.oid, attrelid, attnum, p) AND NOT has_column_privilege(b.oid, attrelid, attnum, p)
  UNION ALL
    SELECT 'EXECUTE on', f.oid::regprocedure::text FROM pg_proc f
    WHERE f.oid >= 16384 AND has_function_privilege(a.oid, f.oid, 'EXECUTE') AND NOT has_function_privilege(b.oid, f.oid, 'EXECUTE')
) lack
WHERE a.rolname = $1 AND b.rolname = $2
LIMIT 20
