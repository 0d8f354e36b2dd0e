// The conformance suite starts this with its server's URL. It is an ordinary agent that calls every tool.
import { defineAgent, mcpServer } from '../../src/index.js';
import { runDirect, schemaModel } from '../../src/testing.js';

const url = String(process.argv.at(-1));
const given: Record<string, string> = JSON.parse(process.env.MCP_CONFORMANCE_CONTEXT ?? '{}');

/** The suite starts its authorization server on a free port, and does not say which. */
async function auth() {
  const metadata = await fetch(new URL('/.well-known/oauth-protected-resource/mcp', url));
  const {
    authorization_servers: [issuer],
  } = (await metadata.json()) as { authorization_servers: [string] };
  const { client_id: clientId = '', client_secret: clientSecret } = given;
  const { private_key_pem: privateKey = '', signing_algorithm: algorithm = '' } = given;
  return clientSecret ? { issuer, clientId, clientSecret } : { issuer, clientId, privateKey, algorithm };
}

const server = mcpServer({ url, auth: given.client_id ? auth : undefined, elicitation: true });
const agent = defineAgent({ name: 'conformance', model: schemaModel(), tools: [server] });
await runDirect(agent, { prompt: 'Go', onWait: () => ({ value: {} }) });
