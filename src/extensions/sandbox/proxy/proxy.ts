/**
 * The HTTP proxy that is a sandboxed command's only access to the network.
 *
 * The proxy never passes raw bytes through. It terminates TLS with a certificate of its own, checks each
 * request against the network rules, adds the rule's credential, and masks secrets in the response. The
 * command therefore uses a secret without ever seeing it.
 */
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
import { type HttpOrigin, hostMatches, parseHostPattern, parseOrigin, urlOf } from '../url-patterns.js';
import { authorizeRequest, type ParsedRule, ProxyError } from './authorize-request.js';
import { CertificateAuthority } from './certificate-authority.js';
import { type ResolvedCredential, resolveCredential } from './credentials.js';
import { Masker } from './masker.js';
import { relay } from './relay.js';

const MAX_CONNECTIONS = 256;
/** The limit on requests in flight. A client that pipelines can have many on one connection. */
const MAX_REQUESTS = 1024;
const MAX_PROBLEMS = 10;
/** Node silently truncates a longer socket path. */
const MAX_SOCKET_PATH = 103;

/**
 * Starts the proxy of one command. The proxy knows only that command's rules, and only that command is given
 * its socket.
 */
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
  /** The messages of the proxy's first errors, for the model. Clients seldom show why a CONNECT failed. */
  readonly problems = new Set<string>();
  readonly #rules: ParsedRule[];
  readonly #ctx: RunContext;
  readonly #folder: string;
  readonly #authority = new CertificateAuthority();
  // The command's own timeout bounds a slow upload.
  readonly #server = createServer({ requestTimeout: 0 });
  readonly #sockets = new Set<Duplex>();
  readonly #tunnels = new WeakMap<Duplex, HttpOrigin>();
  /**
   * Each rule has its own agent, so that no rule reuses a connection that was opened with another rule's
   * checks.
   */
  readonly #agents = new Map<ParsedRule, Agent>();
  readonly #credentials = new Map<ParsedRule, Promise<ResolvedCredential>>();
  #requests = 0;

  constructor(rules: readonly NetworkRule[], ctx: RunContext, folder: string) {
    this.#rules = rules.flatMap((rule) => {
      const pattern = parseHostPattern(rule.host);
      return pattern ? { ...rule, pattern } : [];
    });
    this.#ctx = ctx;
    this.#folder = folder;
    this.address = { socket: join(folder, 'socket'), certificate: join(folder, 'ca.pem') };
  }

  async listen(): Promise<void> {
    const { socket, certificate } = this.address;
    if (Buffer.byteLength(socket) > MAX_SOCKET_PATH) throw cannotIsolate('TMPDIR is too long for a socket');
    for (const rule of this.#rules) this.#agents.set(rule, await agentFor(rule));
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
        const { status } = this.#recordError(error);
        client.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\ncontent-length: 0\r\n\r\n`, () =>
          client.destroy(),
        );
      }
    });
    this.#server.on('request', (request, response) => {
      if (this.#requests >= MAX_REQUESTS) return void request.socket.destroy();
      this.#requests++;
      void this.#serve(request, response)
        .catch((error) => this.#respondWithError(response, error))
        .finally(() => this.#requests--);
    });
    await once(this.#server.listen(socket), 'listening');
    // A failure to accept a connection affects only the command, and must not crash the worker.
    this.#server.on('error', (error) => this.#recordError(error));
  }

  async close(): Promise<void> {
    this.#server.close();
    for (const open of [...this.#sockets, ...this.#agents.values()]) open.destroy();
    await rm(this.#folder, { recursive: true, force: true });
  }

  /**
   * Answers a CONNECT. The proxy terminates the TLS itself, so that it can authorize each request inside the
   * tunnel.
   */
  #tunnel({ url = '' }: IncomingMessage, client: Duplex, head: Buffer): void {
    const origin = this.#tunnels.has(client) ? undefined : parseOrigin(true, url);
    if (!origin) throw new ProxyError(400, 'A CONNECT was refused: its target is not valid.');
    if (!this.#rules.some(({ pattern }) => hostMatches(pattern, origin))) {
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
    const allowed = authorizeRequest(this.#rules, request, this.#tunnels.get(request.socket));
    const { rule, origin } = allowed;
    const credential = await this.#credential(rule);
    if (credential && 'problem' in credential) {
      throw new ProxyError(503, `The worker has no credential for ${urlOf(origin)}. ${credential.problem}`);
    }
    // The secrets of every rule for this host are masked, because a host may return on one path what it was
    // sent on another.
    const forHost = this.#rules.filter(({ pattern }) => hostMatches(pattern, origin));
    const known = await Promise.all(forHost.map((other) => this.#credential(other)));
    const secrets = known.flatMap((one) => (one && 'secrets' in one ? one.secrets : []));
    const agent = this.#agents.get(rule);
    // The command may have ended while a secret was fetched.
    if (!agent || request.socket.destroyed) return;
    const masker = secrets.length ? new Masker(secrets) : undefined;
    await relay(request, response, { ...allowed, agent, credential, masker });
  }

  #credential(rule: ParsedRule): Promise<ResolvedCredential> | undefined {
    if (rule.credential && !this.#credentials.has(rule)) {
      this.#credentials.set(rule, resolveCredential(rule.credential, this.#ctx));
    }
    return this.#credentials.get(rule);
  }

  #respondWithError(response: ServerResponse, error: unknown): void {
    if (response.headersSent) return void response.destroy();
    const { status, message } = this.#recordError(error);
    response.writeHead(status, { 'content-type': 'text/plain', connection: 'close' }).end(`${message}\n`);
  }

  /**
   * Records an error for the model. Only the message of a `ProxyError` is shown, since another error could
   * quote a header.
   */
  #recordError(error: unknown): ProxyError {
    const proxyError =
      error instanceof ProxyError ? error : new ProxyError(502, 'The proxy could not pass on a request.');
    if (this.problems.size < MAX_PROBLEMS) this.problems.add(proxyError.message);
    return proxyError;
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
  // `rejectUnauthorized` is explicit, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
  return new SecureAgent({ ...options, ca, rejectUnauthorized: true });
}
