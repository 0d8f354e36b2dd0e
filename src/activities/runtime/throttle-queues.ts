/**
 * Each throttled model or tool has a task queue of its own, called its throttle queue. Temporal then does the
 * limiting, so work that is waiting in the queue occupies no worker slot and uses up none of its timeout.
 */

import { z } from 'zod';
import type { Model } from '../../agent/types/model.js';
import type { OptionFields } from '../../schema/options.js';
import { parseOrThrow } from '../../schema/options.js';

export interface Throttle {
  /** How many requests or calls may be in progress at once, on each worker. */
  concurrency?: number;
  /** How many requests or calls may start in a second, across all workers. The number may be a fraction. */
  perSecond?: number;
}

export interface Throttles {
  /** Throttles by `provider:name`. A provider's name alone sets one shared throttle for all of its other models. */
  models?: Record<string, Throttle>;
  /** Throttles by the tool name that the model sees. Each applies to that tool in every agent. */
  tools?: Record<string, Throttle>;
}

const throttleSchema = z
  .strictObject({
    concurrency: z.int().positive().optional(),
    perSecond: z.number().min(0.001).optional(),
  } satisfies OptionFields<Throttle>)
  .refine(({ concurrency, perSecond }) => concurrency ?? perSecond, 'Needs concurrency or perSecond');
const throttlesSchema = z.strictObject({
  models: z.record(z.string().regex(/^[\w.-]{1,64}(:\S{1,200})?$/), throttleSchema).optional(),
  tools: z.record(z.string().regex(/^[\w-]{1,64}$/), throttleSchema).optional(),
} satisfies OptionFields<Throttles>);

export class ThrottleQueues {
  /** The throttle of each throttle queue, by the queue's name. */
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
    const queue = `${this.#taskQueue}/${suffix}`;
    return this.throttles.has(queue) ? queue : undefined;
  }
}

export function checkThrottles(given: Throttles = {}): Throttles {
  return parseOrThrow(throttlesSchema, given, 'throttles', 'invalid_definition');
}

export function isThrottleQueue(taskQueue: unknown): boolean {
  return /\/(model|tool)\/./.test(String(taskQueue));
}
