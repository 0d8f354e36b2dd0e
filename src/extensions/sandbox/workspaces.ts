import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmod, lstat, mkdir, readdir, rename, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { ToolContext } from '../../agent/define/context.js';
import { ToolFailed } from '../../agent/types/errors.js';

const SWEEP_EVERY_MS = 60_000;
const MAX_REMOVED = 1000;
/**
 * A workspace's name ends in its lifetime in seconds, so that tools that share a folder respect each other's
 * `keepFor`.
 */
const NAME = /^(expired-)?workspace-[\da-f]{32}-(\d+)$/;

const LOSS_MESSAGES = {
  forked: 'This run is a fork, and does not have the workspace of the run that it was forked from.',
  missing: 'Your workspace is gone: the run has moved to another machine, or the workspace has expired.',
};

/**
 * The record of a run's workspace, stored in the run's state. `loss` is set if this workspace replaces a lost
 * workspace, and names the call that must tell the model so.
 */
type WorkspaceRecord = {
  name: string;
  runId: string;
  loss?: { call: string; why: keyof typeof LOSS_MESSAGES };
};

type Workspace = { path: string; isNew: boolean };

/**
 * A folder of workspaces. A command sees only `<name>/files`, so it cannot change the modification time of
 * `<name>`, which records the last use.
 */
export class Workspaces {
  readonly root: string;
  readonly #lifetimeSeconds: number;
  /** For each run, the latest `open` that is still in progress. */
  readonly #opening = new Map<string, Promise<Workspace>>();
  #nextSweep = 0;

  constructor(root: string, lifetimeMs: number) {
    this.root = root;
    this.#lifetimeSeconds = Math.ceil(lifetimeMs / 1000);
  }

  /**
   * Finds or creates the workspace of this run, agent and tool. Throws `ToolFailed` if the previous workspace
   * has been lost.
   */
  open(tool: string, ctx: ToolContext): Promise<Workspace> {
    // A run's calls open the workspace one at a time. A flow's steps can run side by side, and each would
    // otherwise create its own workspace.
    const claim = () => this.#claim(tool, ctx);
    const opening = this.#opening.get(ctx.runId)?.then(claim, claim) ?? claim();
    this.#opening.set(ctx.runId, opening);
    return opening.finally(() => {
      if (this.#opening.get(ctx.runId) === opening) this.#opening.delete(ctx.runId);
    });
  }

  async #claim(tool: string, ctx: ToolContext): Promise<Workspace> {
    const key = `perdure/sandbox/${ctx.agent}/${tool}`;
    const stored = await ctx.state.get<WorkspaceRecord>(key);
    const isOwn = stored?.runId === ctx.runId && NAME.test(stored.name);
    let claim = isOwn && (await this.#touch(stored.name)) ? stored : undefined;
    if (!claim) {
      // The name is random, so that a run that returns to an earlier machine does not find stale files there.
      claim = { name: await this.#create(), runId: ctx.runId };
      if (stored) claim.loss = { call: ctx.idempotencyKey, why: isOwn ? 'missing' : 'forked' };
      await ctx.state.set(key, claim);
    }
    this.#sweepIfDue();
    if (claim.loss?.call === ctx.idempotencyKey) {
      throw new ToolFailed(
        `${LOSS_MESSAGES[claim.loss.why]} You now have a new, empty one, and the command was not run in it. Make again the files that you need.`,
      );
    }
    return { path: join(this.root, claim.name, 'files'), isNew: !stored };
  }

  async #create(): Promise<string> {
    const name = `workspace-${randomBytes(16).toString('hex')}-${this.#lifetimeSeconds}`;
    await mkdir(join(this.root, name, 'files'), { recursive: true, mode: 0o700 });
    return name;
  }

  /** Marks a workspace as used, and returns whether it exists. */
  async #touch(name: string): Promise<boolean> {
    try {
      await utimes(join(this.root, name), new Date(), new Date());
      // A command may have removed its own permissions on the folder.
      await chmod(join(this.root, name, 'files'), 0o700);
      return true;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return false;
      throw error;
    }
  }

  #sweepIfDue(): void {
    if (Date.now() < this.#nextSweep) return;
    this.#nextSweep = Number.POSITIVE_INFINITY;
    // No command waits for the sweep or fails because of it. The next sweep removes whatever this sweep
    // leaves.
    void this.#sweep()
      .catch(() => undefined)
      .then(() => {
        this.#nextSweep = Date.now() + SWEEP_EVERY_MS;
      });
  }

  async #sweep(): Promise<void> {
    let removed = 0;
    for (const name of await readdir(this.root)) {
      if (await this.#removeIfExpired(name).catch(() => false)) removed++;
      if (removed === MAX_REMOVED) return;
    }
  }

  async #removeIfExpired(name: string): Promise<boolean> {
    const [, expired, lifetime] = NAME.exec(name) ?? [];
    if (!lifetime) return false;
    const found = await lstat(join(this.root, name));
    if (!found.isDirectory() || (!expired && Date.now() - found.mtimeMs < Number(lifetime) * 1000))
      return false;
    // The workspace is renamed first, so that no run finds it half deleted.
    const expiredPath = join(this.root, expired ? name : `expired-${name}`);
    await rename(join(this.root, name), expiredPath);
    // Unlike Node's `rm`, these programs cope with unreadable folders and with any depth. Neither follows a
    // link.
    await promisify(execFile)('chmod', ['-R', 'u+rwX', expiredPath]).catch(() => undefined);
    await promisify(execFile)('rm', ['-rf', expiredPath]);
    return true;
  }
}
