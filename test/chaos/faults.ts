import { setTimeout as sleep } from 'node:timers/promises';
import { type Dice, dice } from './dice.js';
import type { Fleet } from './fleet.js';
import { type Entry, type Fault, type Ledger, only } from './ledger.js';
import type { WorkerProcess } from './workers.js';
import { isOnce } from './workload.js';

type Blow = (roll: Dice) => Promise<void>;
type Aim = (entry: Entry) => boolean;

/** How long a fault waits for the moment that it aims at, before it falls on any worker. */
const AIM_MS = 5000;

const BEFORE_EFFECT: Aim = (entry) => entry.type === 'tool-started' && isOnce(entry.tool);
const AFTER_EFFECT: Aim = (entry) => entry.type === 'tool-effect' && isOnce(entry.tool);
const IN_PLAIN_TOOL: Aim = (entry) => entry.type === 'tool-started' && !isOnce(entry.tool);
const IN_UNDO: Aim = ({ type }) => type === 'undo-started' || type === 'undo-effect';
const AFTER_REPLY: Aim = ({ type }) => type === 'rule-asked';
const MID_STREAM: Aim = ({ type }) => type === 'request';

/** Faults for the workers and faults for the services, on two clocks, so that they overlap. */
export class Storm {
  readonly #fleet: Fleet;
  readonly #ledger: Ledger;
  #outages = 0;
  #mendedAt = 0;

  constructor(fleet: Fleet, ledger: Ledger) {
    this.#fleet = fleet;
    this.#ledger = ledger;
  }

  /** For how long no worker has been frozen, and no service down. */
  get calmMs(): number {
    return this.#outages ? 0 : Date.now() - this.#mendedAt;
  }

  /** Leaves everything running again once `over` has aborted. */
  async rage(seed: number, over: AbortSignal): Promise<void> {
    const { temporal, postgres, workers } = this.#fleet;
    const onWorkers: Blow[] = [
      ...[BEFORE_EFFECT, AFTER_EFFECT, IN_PLAIN_TOOL, IN_UNDO, AFTER_REPLY, MID_STREAM].map(
        (aim): Blow =>
          async (roll) =>
            this.#kill(await this.#victims(roll, aim)),
      ),
      ...[BEFORE_EFFECT, AFTER_REPLY, MID_STREAM].map(
        (aim): Blow =>
          async (roll) =>
            this.#freeze(roll.between(3000, 16_000), await this.#victims(roll, aim)),
      ),
      async () => this.#kill(workers.serving()),
    ];
    const onServices: Blow[] = [
      (roll) => this.#stop('Temporal killed', roll, temporal.kill, temporal.start),
      (roll) => this.#stop('Postgres crashed', roll, postgres.kill, postgres.start),
      (roll) => this.#stop('Postgres restarted', roll, postgres.stop, postgres.start),
    ];

    // Dealing from a shuffled deck brings every kind round.
    const deal = async (name: string, deck: Blow[], leastMs: number, requests: number) => {
      for (let round = 0; ; round++) {
        for (const [index, blow] of dice(seed, `${name}/${round}`).shuffle(deck).entries()) {
          const roll = dice(seed, `${name}/${round}/${index}`);
          await this.#pause(roll.between(leastMs, 3 * leastMs), requests, over);
          if (over.aborted) return;
          await blow(roll);
        }
      }
    };
    await Promise.all([deal('workers', onWorkers, 2000, 15), deal('services', onServices, 6000, 45)]);
  }

  /** Lasts for `ms`, and until the model has had some requests, so that a slow machine still gets work done. */
  async #pause(ms: number, requests: number, over: AbortSignal): Promise<void> {
    const asked = () => only(this.#ledger.read(), 'request').length;
    const [until, enough] = [Date.now() + ms, asked() + requests];
    while (!over.aborted && (Date.now() < until || asked() < enough)) await sleep(200);
  }

  /** The next worker to do what `aim` looks for. None is struck while all are still starting. */
  async #victims(roll: Dice, aim: Aim): Promise<WorkerProcess[]> {
    const { workers } = this.#fleet;
    let seen = this.#ledger.read().length;
    for (const giveUpAt = Date.now() + AIM_MS; Date.now() < giveUpAt; await sleep(10)) {
      const fresh = this.#ledger.read().slice(seen);
      seen += fresh.length;
      const entry = fresh.findLast(aim);
      const victims = workers
        .serving()
        .filter(({ name }) => entry && 'worker' in entry && entry.worker === name);
      if (victims.length) return victims;
    }
    return roll.shuffle(workers.serving()).slice(0, 1);
  }

  #kill(victims: WorkerProcess[]): void {
    for (const { name, child } of victims)
      if (child.kill('SIGKILL')) this.#ledger.add({ type: 'fault', fault: 'worker killed', worker: name });
  }

  async #freeze(ms: number, [victim]: WorkerProcess[]): Promise<void> {
    if (!victim?.child.kill('SIGSTOP')) return;
    await this.#outage(async () => {
      this.#ledger.add({ type: 'fault', fault: 'worker frozen', worker: victim.name });
      await sleep(ms);
      this.#ledger.add({ type: 'thawed', worker: victim.name });
      victim.child.kill('SIGCONT');
    });
  }

  /** One outage in four is longer than the heartbeat timeout. */
  #stop(fault: Fault, roll: Dice, stop: () => Promise<void>, start: () => Promise<void>): Promise<void> {
    return this.#outage(async () => {
      await stop();
      this.#ledger.add({ type: 'fault', fault });
      await sleep(roll.chance(0.25) ? roll.between(12_000, 16_000) : roll.between(100, 3000));
      await start();
    });
  }

  async #outage(last: () => Promise<void>): Promise<void> {
    this.#outages++;
    await last();
    this.#outages--;
    this.#mendedAt = Date.now();
  }
}
