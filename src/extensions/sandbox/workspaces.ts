import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmod, lstat, mkdir, readdir, rename, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { ToolContext } from '../../agent/define/context.js';
import { ToolFailed } from '../../agent/types/errors.js';

const SWEEP_EVERY_MS = 60_000;
const MAX_REMOVED = 1000;
/** A name ends in its lifetime in seconds, so that tools that share a folder honour each other's `keepFor`. */
const NAME = /^(expired-)?workspace-[\da-f]{32}-(\d+)$/;

const LOSSES = {
  forked: 'This run is a fork, and does not have the workspace of the run that it was forked from.',
  missing: 'Your workspace is gone: the run has moved to another machine, or the workspace has expired.',
};

/** What a run's state holds. `loss` names the call that is to tell the model that this one replaces another. */
type Claim = { name: string; runId: string; loss?: { call: string; why: keyof typeof LOSSES } };

type Workspace = { path: string; isNew: boolean };

/** A folder of workspaces. Each is `<name>/files`, so that a command cannot touch the time of its last use. */
export class Workspaces {
  readonly root: string;
  readonly #lifetime: number;
  /** The last call of each run that is opening its workspace. */
  readonly #opening = new Map<string, Promise<Workspace>>();
  #nextSweep = 0;

  constructor(root: string, lifetimeMs: number) {
    this.root = root;
    this.#lifetime = Math.ceil(lifetimeMs / 1000);
  }

  /** Finds or makes the workspace of this run, agent and tool. Throws `ToolFailed` when one has been lost. */
  open(tool: string, ctx: ToolContext): Promise<Workspace> {
    // A flow's steps can run side by side, and each would make a workspace of its own.
    const claim = () => this.#claim(tool, ctx);
    const opening = this.#opening.get(ctx.runId)?.then(claim, claim) ?? claim();
    this.#opening.set(ctx.runId, opening);
    return opening.finally(() => {
      if (this.#opening.get(ctx.runId) === opening) this.#opening.delete(ctx.runId);
    });
  }

  async #claim(tool: string, ctx: ToolContext): Promise<Workspace> {
    const key = `perdure/sandbox/${ctx.agent}/${tool}`;
    const held = await ctx.state.get<Claim>(key);
    const isOwn = held?.runId === ctx.runId && NAME.test(held.name);
    let claim = isOwn && (await this.#touch(held.name)) ? held : undefined;
    if (!claim) {
      // The name is new, so that a run that returns to an earlier machine does not find stale files there.
      claim = { name: await this.#create(), runId: ctx.runId };
      if (held) claim.loss = { call: ctx.idempotencyKey, why: isOwn ? 'missing' : 'forked' };
      await ctx.state.set(key, claim);
    }
    this.#sweepIfDue();
    if (claim.loss?.call === ctx.idempotencyKey) {
      throw new ToolFailed(
        `${LOSSES[claim.loss.why]} You now have a new, empty one, and the command was not run in it. Make again the files that you need.`,
      );
    }
    return { path: join(this.root, claim.name, 'files'), isNew: !held };
  }

  async #create(): Promise<string> {
    const name = `workspace-${randomBytes(16).toString('hex')}-${this.#lifetime}`;
    await mkdir(join(this.root, name, 'files'), { recursive: true, mode: 0o700 });
    return name;
  }

  /** Marks a workspace as used, and says whether it is there. */
  async #touch(name: string): Promise<boolean> {
    try {
      await utimes(join(this.root, name), new Date(), new Date());
      // A command may have locked itself out.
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
    // No command waits for this, or fails by it. What is left is met again by the next sweep.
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
    // It is renamed first, so that no run finds half a workspace.
    const doomed = join(this.root, expired ? name : `expired-${name}`);
    await rename(join(this.root, name), doomed);
    // Unlike Node's rm, these cope with locked folders and with any depth. Neither follows a link.
    await promisify(execFile)('chmod', ['-R', 'u+rwX', doomed]).catch(() => undefined);
    await promisify(execFile)('rm', ['-rf', doomed]);
    return true;
  }
}
