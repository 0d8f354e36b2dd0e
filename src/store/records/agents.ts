/** The agents that each task queue serves, as announced by the worker that started last. */
import type { AgentSummary } from '../../agent/define/agent-summary.js';
import { readSetting, writeSetting } from '../settings.js';
import type { Store } from '../store.js';

const settingFor = (taskQueue: string) => `agents/${taskQueue}`;

export async function announceAgents(store: Store, taskQueue: string, agents: AgentSummary[]): Promise<void> {
  const [name, value] = [settingFor(taskQueue), JSON.stringify(agents)];
  if ((await store.read((db) => readSetting(db, name))) === value) return;
  await store.write((db) => writeSetting(db, name, value));
}

export async function listAgents(store: Store, taskQueue: string): Promise<AgentSummary[]> {
  return JSON.parse((await store.read((db) => readSetting(db, settingFor(taskQueue)))) ?? '[]');
}
