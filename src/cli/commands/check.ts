import type { Command } from 'commander';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { JSON_FLAG, RAILS_FLAG } from '../flags/common.js';
import { nonEmpty } from '../flags/parsers.js';

const APPROVAL_NOTES = { always: 'needs approval', sometimes: 'may need approval' };

export function register(program: Command): void {
  program
    .command('check')
    .description('load profiles, and list what each may call')
    .argument('<file>', 'a profile, a folder of them, or a module that exports agents', nonEmpty)
    .option(...RAILS_FLAG)
    .option(...JSON_FLAG)
    .action(check);
}

/** This command connects to nothing, so it names a toolset such as an MCP server without listing its tools. */
async function check(file: string, flags: { rails?: string; json?: boolean }): Promise<void> {
  const { outlineOf } = await import('../../agent/define/outline.js');
  const { loadAgents } = await import('../loader/load-agents.js');
  const agents = (await loadAgents(file, flags)).map(({ name, runtime }) => ({
    name,
    outline: outlineOf(runtime.tools),
    limits: runtime.limits,
  }));

  if (flags.json) {
    const summaries = agents.map(({ name, outline, limits }) => ({
      name,
      tools: outline.filter(({ unlisted }) => !unlisted).map(({ name }) => name),
      toolsets: outline.filter(({ unlisted }) => unlisted).map(({ name }) => name),
      approvals: Object.fromEntries(
        outline.flatMap(({ name, approvalMode }) => (approvalMode ? [[name, approvalMode]] : [])),
      ),
      approverRules: outline.filter(({ hasApprovers }) => hasApprovers).map(({ name }) => name),
      limits,
    }));
    await printJson(summaries);
    return;
  }
  for (const { name, outline } of agents) {
    const tools = outline.map(({ name, unlisted, approvalMode, hasApprovers }) => {
      const rule = hasApprovers ? ', under a rule for approvers' : '';
      const note = approvalMode ? ` (${APPROVAL_NOTES[approvalMode]}${rule})` : '';
      return `${unlisted ? 'the tools of ' : ''}${name}${note}`;
    });
    await print(safeLine(`${name}: ${tools.join(', ') || 'no tools'}`));
  }
}
