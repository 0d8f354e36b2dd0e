/**
 * A model or a tool with a limit has a task queue of its own, its lane, so that Temporal does the limiting, and
 * work that waits its turn holds no slot and runs down no timeout.
 */

import { z } from 'zod';
import type { Model } from '../../agent/types/model.js';
import type { OptionFields } from '../../schema/options.js';
import { parseOrThrow } from '../../schema/options.js';

export interface Throttle {
  /** How many may be under way at once, on each worker. */
  concurrency?: number;
  /** How many may start in a second, over all workers. It may be a fraction. */
  perSecond?: number;
}

export interface Throttles {
  /** By `provider:name`, or by a provider alone for all of its other models together. */
  models?: Record<string, Throttle>;
  /** By the name that the model sees, in whichever agent. */
  tools?: Record<string, Throttle>;
}

const throttle = z
  .strictObject({
    concurrency: z.int().positive().optional(),
    perSecond: z.number().min(0.001).optional(),
  } satisfies OptionFields<Throttle>)
  .refine(({ concurrency, perSecond }) => concurrency ?? perSecond, 'Needs concurrency or perSecond');
const throttlesShape = z.strictObject({
  models: z.record(z.string().regex(/^[\w.-]{1,64}(:\S{1,200})?$/), throttle).optional(),
  tools: z.record(z.string().regex(/^[\w-]{1,64}$/), throttle).optional(),
} satisfies OptionFields<Throttles>);

export class ThrottleQueues {
  /** By task queue. */
  readonly throttles = new Map<string, Throttle>();
  readonly #taskQueue: string;

  constructor(taskQueue = '', given: Throttles = {}) {
    this.#taskQueue = taskQueue;
    const { models = {}, tools = {} } = checkThrottles(given);
    for (const [name, limits] of Object.entries(models))
      this.throttles.set(`${taskQueue}/model/${name}`, limits);
    for (const [name, limits] of Object.entries(tools))
      this.throttles.set(`${taskQueue}/tool/${name}`, limits);
  }

  ofModel(model: Pick<Model, 'provider' | 'name'> | undefined): string | undefined {
    return (
      model && (this.#find(`model/${model.provider}:${model.name}`) ?? this.#find(`model/${model.provider}`))
    );
  }

  ofTool(name: string): string | undefined {
    return this.#find(`tool/${name}`);
  }

  #find(suffix: string): string | undefined {
    const lane = `${this.#taskQueue}/${suffix}`;
    return this.throttles.has(lane) ? lane : undefined;
  }
}

export function checkThrottles(given: Throttles = {}): Throttles {
  return parseOrThrow(throttlesShape, given, 'throttles', 'invalid_definition');
}

export function isThrottleQueue(taskQueue: unknown): boolean {
  return /\/(model|tool)\/./.test(String(taskQueue));
}
