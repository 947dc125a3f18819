// The strategies and their settings. The server judges the values.

/**
 * @typedef {object} Setting
 * @property {string} name Its member in the API.
 * @property {string} label
 * @property {"text" | "password" | "number" | "list" | "flag" | "lines" | "json" | "admin"} [kind]
 * @property {string[][]} [options] It is one of these, and the first by default.
 * @property {string} [example]
 * @property {string} [hint]
 * @property {boolean} [required]
 *
 * @typedef {{type: string, label: string, about: string, settings: Setting[], checks?: boolean}} Strategy
 */

/** @type {Setting} */
const url = { name: "url", label: "URL", example: "https://rotator.example.com/", required: true };
/** @type {Setting} */
const tls = { name: "tls", label: "TLS", options: [["verify-full"], ["require"], ["disable"]] };
/** @type {Setting} */
const ca = {
  name: "ca",
  label: "Certificate authority",
  kind: "lines",
  hint: "PEM text, if the server's is a private one.",
};
/** @type {Setting} */
const admin = { name: "admin", label: "Admin", kind: "admin" };
/** @type {Setting} */
const revoke = {
  name: "revoke_previous",
  label: "End the old credential after grace",
  kind: "flag",
  hint: "Otherwise it works until the next rotation.",
};

/** @type {(type: string, label: string, port: string) => Strategy} */
const database = (type, label, port) => ({
  type,
  label,
  checks: true,
  about: "Two users take turns, so the old password works through its grace.",
  settings: [
    { name: "host", label: "Host", example: "db.example.com", required: true },
    { name: "port", label: "Port", kind: "number", example: port },
    { name: "database", label: "Database", required: type === "postgres" },
    tls,
    {
      name: "users",
      label: "Users",
      kind: "list",
      example: "app_a, app_b",
      required: true,
      hint: "One alone changes in place, with no grace.",
    },
    { name: "verify_query", label: "Query to verify with", example: "SELECT 1" },
    admin,
    ca,
    { name: "verify", label: "Log in with a new password before it is used", kind: "flag" },
    revoke,
  ],
});

/** @type {Strategy[]} */
export const strategies = [
  {
    type: "generate",
    label: "Generate a random value",
    about: "Keyturn makes the value, and calls nobody.",
    settings: [
      {
        name: "format",
        label: "Format",
        options: [["", "Default"], ["alphanumeric-32"], ["hex32"], ["base64-32"], ["uuid"]],
        hint: "By default, the secret policy or alphanumeric-32.",
      },
      { name: "field", label: "Field", hint: "Replaces only this key of an object." },
    ],
  },
  {
    type: "manual",
    label: "Manual",
    about: "Keyturn says when it is due, and waits for a person to supply the value.",
    settings: [],
  },
  {
    type: "webhook",
    label: "Webhook",
    about: "Your function makes each new credential, and ends the old one after grace.",
    settings: [
      url,
      {
        name: "signing_secret",
        label: "Signing secret",
        kind: "password",
        hint: "Left empty, Keyturn makes one for a new URL.",
      },
      { name: "api_key_header", label: "API key header", example: "X-Api-Key" },
      { name: "api_key", label: "API key", kind: "password" },
    ],
  },
  {
    type: "external",
    label: "External adapter",
    about: "An adapter in Pulumi ESC's format gets the current state, and answers with the next.",
    settings: [
      url,
      {
        name: "request",
        label: "Request",
        kind: "json",
        example: "{}",
        hint: "JSON that the adapter gets at each call.",
      },
    ],
  },
  database("postgres", "PostgreSQL", "5432"),
  database("mysql", "MySQL or MariaDB", "3306"),
  {
    type: "redis",
    label: "Redis",
    checks: true,
    about: "The user gets a second ACL password, and loses the old one after grace.",
    settings: [
      {
        name: "addresses",
        label: "Addresses",
        kind: "list",
        example: "cache.example.com:6379",
        required: true,
        hint: "Every node, with commas between.",
      },
      tls,
      { name: "user", label: "User", required: true },
      admin,
      ca,
      revoke,
    ],
  },
  {
    type: "aws-iam",
    label: "AWS IAM access key",
    checks: true,
    about: "The user gets a second access key, and loses the old one after grace.",
    settings: [
      { name: "user", label: "User", required: true },
      {
        name: "role_arn",
        label: "Role ARN",
        hint: "A role to assume, for a user in another account.",
      },
      revoke,
    ],
  },
];
