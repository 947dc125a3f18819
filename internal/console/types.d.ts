// The parts of the API's answers that the console reads. /openapi.json has them whole.

type Action = "read" | "write" | "rotate" | "audit" | "admin";
type Session = import("./static/lib/session.js").Session;
type Child = Node | string | null | undefined | false | Child[];
type Query = Record<string, string | number | null | undefined>;

/** A word of a command. One that names a file of the user's is quoted already. */
type Word = string | { shell: string; file: string };
/** A command, in the parts between which a line may break. */
type Command = Word[][];

/** A part of a form. */
interface Fields<T> {
  element: Child;
  read: () => T;
}

interface Strategy {
  type: string;
  vendor?: string;
  database?: string;
  user?: string;
  users?: string[];
  revoke_previous?: boolean;
}

/** The fields of one strategy. */
interface KindFields extends Fields<Strategy> {
  flags: () => Word[][];
  title: () => string;
  /** The keys of its credential, if that is an object. */
  valueKeys: () => string[];
}

/** What a page is given. Its session's reads end when the user leaves the page. */
interface Visit {
  session: Session;
  path: string;
  query: URLSearchParams;
}

interface Identity {
  id: string;
  tenant: string;
  operator: boolean;
  grants: { actions: Action[]; prefixes: string[] }[];
}

/** A strategy or a kind of store, as the server describes it. */
interface Kind {
  name: string;
  title: string;
  help: string;
  settings: Setting[];
  checks?: boolean;
  operator_only?: boolean;
  setup?: Setup[];
}

interface Setup {
  title: string;
  help: string;
  text: string;
}

interface Vendor {
  name: string;
  title: string;
  help: string;
  address: string | null;
  inputs: Setting[];
  rights: string;
  tested: string;
  warnings: string[];
  definition: string;
}

interface VendorKey {
  handle: string;
  name: string | null;
  last_used: string | null;
}

interface Trial {
  ok: boolean;
  error?: string;
  warning?: string;
}

interface Effect {
  code: string;
  message: string;
  count?: number;
  paths?: string[];
}

interface Setting {
  name: string;
  label: string;
  type: "string" | "integer" | "boolean" | "list" | "object" | "json";
  help: string;
  default?: unknown;
  choices?: string[];
  example?: string;
  required?: boolean;
  multiline?: boolean;
  role?: string;
  settings?: Setting[];
  /** The console's own field for it, in place of the one for its type. */
  control?: (json?: string) => Fields<unknown>;
}

interface Listing<T> {
  items: T[];
  more: boolean;
}

interface Secret {
  path: string;
  version: number;
  status: string;
  last_rotated_at: string | null;
  next_rotation_at: string | null;
  blocked: boolean;
  rotation_policy_id: string | null;
  effective_strategy: string;
  stores: string[];
  stores_behind?: string[];
  last_error: string | null;
  last_rotation_id: string | null;
  strategy: Strategy | null;
  target?: string;
  derived?: Record<string, string>;
  attention?: Attention[];
  deleted_at?: string;
  held?: boolean;
  held_by?: string[];
  warnings?: string[];
}

interface Attention {
  kind: string;
  message: string;
  rotation_id?: string;
  credential_id?: string;
}

interface Consumer {
  id: string;
  name: string;
  path: string;
  version: number;
  stale: boolean;
  seen_by: string;
  seen_at: string;
}

/** The API's Credential. The DOM has that name already. */
interface Issued {
  handle: string | null;
  target: string;
  state: string;
  versions: number[];
  created_at: string;
  revoke_at: string | null;
  revoked_at: string | null;
  last_error: string | null;
  reason?: string;
}

interface Span {
  version: number;
  state: string;
  created_at: string;
  grace_ends_at: string | null;
}

interface Rotation {
  id: string;
  path: string;
  status: string;
  trigger: string;
  actor_name: string;
  attempts: number;
  old_version: number;
  new_version: number | null;
  error: string | null;
  started_at: string;
}

interface Policy {
  id: string;
  name: string;
  description: string;
  interval: string | null;
  cron: string | null;
  timezone: string | null;
  grace_period: string;
  grace_is_default: boolean;
  warn_before: string[];
  window: string | null;
  wait_for_consumers: string;
  after_grace: string;
  max_attempts: number;
  retry_backoff: string;
  secret_policy_id: string | null;
  webhook_ids: string[];
  auto_generate: boolean;
  is_active: boolean;
  secrets_count: number;
}

interface AuditRecord {
  time: string;
  type: string;
  actor: string;
  actor_name: string;
  stale?: boolean;
  outcome: string;
  path: string | null;
  subject?: string;
  version?: number;
  new_version?: number;
  changed?: string[];
  at_target?: boolean;
  credential_state?: string;
  reason?: string;
  error?: string;
}

interface Webhook {
  id: string;
  name: string;
  url: string;
  filters?: { path_prefix: string };
}

interface Connection {
  name: string;
  scheme: string;
  allowed: string[];
  address?: string;
}

interface Token {
  id: string;
  name: string;
  actions: string[];
  prefixes: string[];
  expires_at: string | null;
}

interface Issuer {
  id: string;
  name: string;
  issuer: string;
  audience: string;
  rules: Rule[];
}

interface Rule {
  claims: Record<string, string>;
  actions: string[];
  prefixes: string[];
}

interface Delivery {
  event_type: string;
  path: string | null;
  status: string;
  attempts: number;
  status_code: number | null;
  error: string | null;
  last_attempt_at: string;
  next_attempt_at: string | null;
}

interface Copy {
  path: string;
  store: string;
  state: string;
  repaired: boolean;
  error?: string;
}
