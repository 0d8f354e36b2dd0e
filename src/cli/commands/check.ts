import type { Agent } from '../../agent/define/agent.js';
import { outlineOf } from '../../agent/define/outline.js';
import { profileJsonSchema } from '../../extensions/profiles/profile-schema.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { loadAgents } from '../loader/load-agents.js';

const ASKS = { always: ' (needs approval)', sometimes: ' (may need approval)' };

/** Connects to nothing, so a server is named and not asked for its tools. */
export async function check(file: string, flags: { rails?: string; json?: boolean }): Promise<void> {
  const agents = await loadAgents(file, flags);
  if (flags.json) return void (await printJson(agents.map(summarize)));
  for (const { name, runtime } of agents) {
    const tools = outlineOf(runtime.tools).map(
      ({ name, unlisted, approvalMode }) =>
        `${unlisted ? 'the tools of ' : ''}${name}${approvalMode ? ASKS[approvalMode] : ''}`,
    );
    await print(safeLine(`${name}: ${tools.join(', ') || 'no tools'}`));
  }
}

function summarize({ name, runtime }: Agent) {
  const outline = outlineOf(runtime.tools);
  return {
    name,
    tools: outline.filter(({ unlisted }) => !unlisted).map(({ name }) => name),
    toolsets: outline.filter(({ unlisted }) => unlisted).map(({ name }) => name),
    approvals: Object.fromEntries(
      outline.flatMap(({ name, approvalMode }) => (approvalMode ? [[name, approvalMode]] : [])),
    ),
    limits: runtime.limits,
  };
}

export async function schema(): Promise<void> {
  await printJson(profileJsonSchema());
}
