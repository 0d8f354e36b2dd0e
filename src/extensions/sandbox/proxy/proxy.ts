import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { Agent, createServer, type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import type { RunContext } from '../../../agent/define/context.js';
import { invalidDefinition } from '../../../agent/types/errors.js';
import { publicLookup } from '../../../files/addresses.js';
import { cannotIsolate } from '../mounts.js';
import type { NetworkRule } from '../options.js';
import { hostMatches, type Origin, parseHost, parseOrigin, urlOf } from '../url-patterns.js';
import { authorizeRequest, type ParsedRule, ProxyError } from './authorize-request.js';
import { CertificateAuthority } from './certificate-authority.js';
import { type ResolvedCredential, resolveCredential } from './credentials.js';
import { Masker } from './masker.js';
import { relay } from './relay.js';

const MAX_CONNECTIONS = 256;
/** One connection can hold many requests, if a client sends them without waiting. */
const MAX_REQUESTS = 1024;
const MAX_PROBLEMS = 10;
/** Node cuts a longer path short without a word. */
const MAX_SOCKET_PATH = 103;

/** Starts the proxy of one command. It knows only that command's rules, and only that command is shown its socket. */
export async function startProxy(rules: readonly NetworkRule[], ctx: RunContext): Promise<CommandProxy> {
  const proxy = new CommandProxy(rules, ctx, await mkdtemp(join(tmpdir(), 'perdure-proxy-')));
  try {
    await proxy.listen();
    return proxy;
  } catch (error) {
    await proxy.close();
    throw error;
  }
}

class CommandProxy {
  readonly address: { socket: string; certificate: string };
  /** The first of its refusals. Clients seldom show why a CONNECT failed. */
  readonly problems = new Set<string>();
  readonly #routes: ParsedRule[];
  readonly #ctx: RunContext;
  readonly #folder: string;
  readonly #authority = new CertificateAuthority();
  // The command's own timeout bounds a slow upload.
  readonly #server = createServer({ requestTimeout: 0 });
  readonly #sockets = new Set<Duplex>();
  readonly #tunnels = new WeakMap<Duplex, Origin>();
  /** One for each rule, so that none uses a connection that was checked by another's terms. */
  readonly #agents = new Map<ParsedRule, Agent>();
  readonly #credentials = new Map<ParsedRule, Promise<ResolvedCredential>>();
  #requests = 0;

  constructor(rules: readonly NetworkRule[], ctx: RunContext, folder: string) {
    this.#routes = rules.flatMap((rule) => {
      const pattern = parseHost(rule.host);
      return pattern ? { ...rule, pattern } : [];
    });
    this.#ctx = ctx;
    this.#folder = folder;
    this.address = { socket: join(folder, 'socket'), certificate: join(folder, 'ca.pem') };
  }

  async listen(): Promise<void> {
    const { socket, certificate } = this.address;
    if (Buffer.byteLength(socket) > MAX_SOCKET_PATH) throw cannotIsolate('TMPDIR is too long for a socket');
    for (const route of this.#routes) this.#agents.set(route, await agentFor(route));
    await writeFile(certificate, this.#authority.certificate());
    this.#server.maxConnections = MAX_CONNECTIONS;
    this.#server.on('connection', (client) => {
      this.#sockets.add(client);
      client.on('error', () => client.destroy()).on('close', () => this.#sockets.delete(client));
    });
    this.#server.on('connect', (request, client, head) => {
      try {
        this.#tunnel(request, client, head);
      } catch (error) {
        const { status } = this.#note(error);
        client.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\ncontent-length: 0\r\n\r\n`, () =>
          client.destroy(),
        );
      }
    });
    this.#server.on('request', (request, response) => {
      if (this.#requests >= MAX_REQUESTS) return void request.socket.destroy();
      this.#requests++;
      void this.#serve(request, response)
        .catch((error) => this.#refuse(response, error))
        .finally(() => this.#requests--);
    });
    await once(this.#server.listen(socket), 'listening');
    // A connection that cannot be accepted is the command's loss, and must not end the worker.
    this.#server.on('error', (error) => this.#note(error));
  }

  async close(): Promise<void> {
    this.#server.close();
    for (const open of [...this.#sockets, ...this.#agents.values()]) open.destroy();
    await rm(this.#folder, { recursive: true, force: true });
  }

  /** No bytes pass through as they are: the proxy ends the TLS itself, and judges each request inside. */
  #tunnel({ url = '' }: IncomingMessage, client: Duplex, head: Buffer): void {
    const origin = this.#tunnels.has(client) ? undefined : parseOrigin(true, url);
    if (!origin) throw new ProxyError(400, 'A CONNECT was refused: its target is not valid.');
    if (!this.#routes.some(({ pattern }) => hostMatches(pattern, origin))) {
      throw new ProxyError(403, `${urlOf(origin)} was refused: no rule allows this host.`);
    }
    const secureContext = this.#authority.contextFor(origin.name.replace(/^\[|]$/g, ''));
    client.write('HTTP/1.1 200 OK\r\n\r\n');
    client.unshift(head);
    const secure = new TLSSocket(client, { isServer: true, secureContext, ALPNProtocols: ['http/1.1'] });
    this.#tunnels.set(secure, origin);
    this.#server.emit('connection', secure);
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const allowed = authorizeRequest(this.#routes, request, this.#tunnels.get(request.socket));
    const { route, origin } = allowed;
    const credential = await this.#credential(route);
    if (credential && 'problem' in credential) {
      throw new ProxyError(503, `The worker has no credential for ${urlOf(origin)}. ${credential.problem}`);
    }
    // A host may give back on one path what it was sent on another.
    const forHost = this.#routes.filter(({ pattern }) => hostMatches(pattern, origin));
    const known = await Promise.all(forHost.map((other) => this.#credential(other)));
    const secrets = known.flatMap((one) => (one && 'secrets' in one ? one.secrets : []));
    const agent = this.#agents.get(route);
    // The command may have ended while a secret was fetched.
    if (!agent || request.socket.destroyed) return;
    const masker = secrets.length ? new Masker(secrets) : undefined;
    await relay(request, response, { ...allowed, agent, credential, masker });
  }

  #credential(route: ParsedRule): Promise<ResolvedCredential> | undefined {
    if (route.credential && !this.#credentials.has(route)) {
      this.#credentials.set(route, resolveCredential(route.credential, this.#ctx));
    }
    return this.#credentials.get(route);
  }

  #refuse(response: ServerResponse, error: unknown): void {
    if (response.headersSent) return void response.destroy();
    const { status, message } = this.#note(error);
    response.writeHead(status, { 'content-type': 'text/plain', connection: 'close' }).end(`${message}\n`);
  }

  /** Only the proxy's own words are shown, since another error could quote a header. */
  #note(error: unknown): ProxyError {
    const refusal =
      error instanceof ProxyError ? error : new ProxyError(502, 'The proxy could not pass on a request.');
    if (this.problems.size < MAX_PROBLEMS) this.problems.add(refusal.message);
    return refusal;
  }
}

async function agentFor({ pattern, caFile }: ParsedRule): Promise<Agent> {
  const options = { keepAlive: true, ...(pattern.wildcard && { lookup: publicLookup }) };
  if (!pattern.secure) return new Agent(options);
  const ca =
    caFile &&
    (await readFile(caFile).catch(({ code }: NodeJS.ErrnoException) =>
      invalidDefinition(`The sandbox's caFile ${caFile} cannot be read: ${code}.`),
    ));
  // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
  return new SecureAgent({ ...options, ca, rejectUnauthorized: true });
}
