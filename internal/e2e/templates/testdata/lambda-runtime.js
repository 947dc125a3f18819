// A client of the Lambda runtime API. AWS's own for Node needs Node 22 and a native build.
const { handler } = require(`${process.cwd()}/dist/src/lambda.js`);
const api = `http://${process.env.AWS_LAMBDA_RUNTIME_API}/2018-06-01/runtime/invocation`;

async function serve() {
  for (;;) {
    const next = await fetch(`${api}/next`);
    const id = next.headers.get("lambda-runtime-aws-request-id");
    const body = JSON.stringify(await handler(await next.json()));
    await fetch(`${api}/${id}/response`, { method: "POST", body });
  }
}

serve();
