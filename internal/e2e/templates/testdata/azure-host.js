// Stands in for the Azure Functions host, and hands the handler the real library's request type.
const { createServer } = require("node:http");
const { buffer } = require("node:stream/consumers");
const load = require("node:module").createRequire(`${process.cwd()}/`);
const { HttpRequest } = load("@azure/functions");
const { handler } = load(`./${load("./package.json").main}`);

createServer(async (request, response) => {
  const { method, headers } = request;
  const url = `http://${headers.host}${request.url}`;
  const body = { bytes: await buffer(request) };
  const reply = await handler(new HttpRequest({ method, url, headers, body }));
  response.writeHead(reply.status, reply.headers).end(reply.body);
}).listen(Number(process.env.PORT), process.env.HOST);
