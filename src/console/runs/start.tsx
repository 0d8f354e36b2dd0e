/** The pages that start a run, or a conversation. */
import { useState } from 'preact/hooks';
import type { AgentSummary } from '../../agent/define/agent-summary.js';
import type { RunSummary } from '../../client/types.js';
import { escapePath, type Page } from '../api.js';
import { Await, Empty, ErrorNotice, Field, Heading, submitHandler, Time } from '../controls.js';
import { plural } from '../format.js';
import { useValueForm } from '../forms/value-form.js';
import { useAction, useIdempotencyKey, useLoad } from '../requests.js';
import { navigate, runLink } from '../routing.js';
import { useSession } from '../session.js';
import { RunStateBadge } from './state.js';

function Inputs({ agent, conversation }: { agent: AgentSummary; conversation?: true }) {
  const { api } = useSession();
  const action = useAction();
  const keyFor = useIdempotencyKey();
  const context = useValueForm(
    agent.context,
    agent.flow ? 'Input' : 'Context',
    agent.contextRequired ?? false,
  );

  async function start(form: FormData) {
    const body = {
      agent: agent.name,
      prompt: form.get('prompt') ?? undefined,
      context: context.read(),
      conversation,
    };
    const { id } = await api.post<RunSummary>('runs', body, { headers: { 'idempotency-key': keyFor(body) } });
    navigate(conversation ? escapePath`#/chat/${id}` : runLink(id));
  }

  return (
    <form class="stack" onSubmit={submitHandler((form) => action.run(() => start(form)))}>
      {!agent.flow && (
        <Field label={conversation ? 'First message' : 'Prompt'}>
          {(control) => <textarea {...control} name="prompt" class="tall" rows={4} required />}
        </Field>
      )}
      <details open={Boolean(agent.context ?? agent.contextRequired ?? agent.flow)}>
        <summary>{agent.flow ? "The flow's input" : "The agent's context"}</summary>
        {context.inputs}
      </details>
      <div class="row">
        <button type="submit" class="primary" aria-disabled={action.busy}>
          {conversation ? 'Start chat' : 'Start'}
        </button>
      </div>
      <ErrorNotice>{action.problem}</ErrorNotice>
    </form>
  );
}

function Starter({ conversation }: { conversation?: true }) {
  const { hasRole } = useSession();
  const loaded = useLoad<Page<AgentSummary>>('agents');
  const [name, setName] = useState<string>();
  if (!hasRole('start')) return <Empty>Starting one needs the role "start".</Empty>;
  return (
    <Await loaded={loaded}>
      {({ items }) => {
        const agents = items.filter(({ flow }) => !(flow && conversation));
        const agent = agents.find((each) => each.name === name) ?? agents[0];
        if (!agent) return <Empty>There are no agents. Has a worker started?</Empty>;
        return (
          <div class="panel padded stack narrow">
            <Field label="Agent" hint={agent.description}>
              {(control) => (
                <select
                  {...control}
                  value={agent.name}
                  onChange={(event) => setName(event.currentTarget.value)}
                >
                  {agents.map((each) => (
                    <option key={each.name} value={each.name}>
                      {each.name}
                      {each.flow && ' (flow)'}
                    </option>
                  ))}
                </select>
              )}
            </Field>
            <Inputs key={agent.name} agent={agent} conversation={conversation} />
          </div>
        );
      }}
    </Await>
  );
}

export function NewRun() {
  return (
    <>
      <Heading title="Start a run" />
      <Starter />
    </>
  );
}

export function NewChat() {
  const chats =
    useLoad<Page<RunSummary>>('runs?limit=200').data?.items.filter((run) => run.conversation) ?? [];
  return (
    <>
      <Heading title="Chat" />
      <Starter conversation />
      {chats.length > 0 && (
        <section class="stack narrow">
          <h2>Recent conversations</h2>
          <table class="panel list">
            <thead>
              <tr>
                <th>Agent</th>
                <th>State</th>
                <th class="number roomy">Length</th>
                <th class="number">Started</th>
              </tr>
            </thead>
            <tbody>
              {chats.map((run) => (
                <tr key={run.id}>
                  <td class="name">
                    <a href={escapePath`#/chat/${run.id}`} title={run.id}>
                      {run.agent}
                    </a>
                  </td>
                  <td>
                    <RunStateBadge run={run} />
                  </td>
                  <td class="number roomy">{plural(run.conversation?.turn ?? 0, 'turn')}</td>
                  <td class="number">
                    <Time iso={run.startedAt} />
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        </section>
      )}
    </>
  );
}
