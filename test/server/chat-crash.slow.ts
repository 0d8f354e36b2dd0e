import { expect, test } from 'vitest';
import { gate } from '../support/agents.js';
import { startFleet, work } from '../support/fleet.js';
import { agUi, aiChat, approvalsOf, linesOf, partsOf, resume, say, stateOf } from './chat-clients.js';
import { PATIENT } from './chat-desk.js';
import { openSite } from './site.js';

test('the official clients go through a call, an approval, and a SIGKILL in mid-stream', async () => {
  let killed = false;
  const fleet = await startFleet(({ raw, results }) => {
    const who = /I am (\w+)/.exec(raw)?.[1] ?? '';
    if (results.length === 0) return { toolCalls: [work(`${who} looked`)] };
    if (results.length === 1) return { toolCalls: [work(`${who} paid`, false, 'pay')] };
    if (who === 'agui')
      return killed
        ? { reasoning: 'Sure.', text: 'It is paid.' }
        : { reasoning: 'Maybe.', text: 'One two three four.', silentAfter: 3 };
    if (!killed) return { text: 'One two three four.', silentAfter: 2 };
    return who === 'same' ? 'One two three four.' : 'It is paid.';
  });
  const worker = fleet.startWorker();
  await expect.poll(() => fleet.client.agents(), PATIENT).not.toEqual([]);
  const place = { site: await openSite({ client: fleet.client }) };
  const agent = agUi(place, { agent: 'clerk' });
  const late = agUi(place, { agent: 'clerk' });
  const chats = {
    same: aiChat(place, { agent: 'clerk' }),
    other: aiChat(place, { agent: 'clerk' }),
    final: aiChat(place, { agent: 'clerk', query: '?text=final' }),
  };
  await Promise.all([
    say(agent, 'I am agui'),
    say(late, 'I am late'),
    ...Object.entries(chats).map(([who, chat]) => chat.sendMessage({ text: `I am ${who}` })),
  ]);
  expect((await fleet.labels()).filter((label) => label.endsWith('paid'))).toEqual([]);

  const finished = agent.runAgent(resume(agent, { approved: true }));
  for (const chat of Object.values(chats))
    await chat.addToolApprovalResponse({ id: approvalsOf(chat)[0] ?? '', approved: true });
  await expect
    .poll(() => [linesOf(agent), partsOf(chats.same), partsOf(chats.other)].map((all) => all.at(-1)), PATIENT)
    .toEqual(['assistant: One two ', 'text: One two ', 'text: One two ']);
  await expect.poll(() => fleet.asked().filter((results) => results === 2), PATIENT).toHaveLength(4);
  await worker.kill();
  killed = true;

  const reloaded = aiChat(place, { agent: 'clerk', id: chats.other.id, query: '?text=final' });
  const resumed = reloaded.resumeStream();
  await expect.poll(() => partsOf(reloaded), PATIENT).toHaveLength(2);
  // An approval that is given while no worker is up is not asked for again.
  const accepted = gate();
  const lateRun = late.runAgent(resume(late, { approved: true }), { onRunStartedEvent: accepted.open });
  await accepted.opened;
  fleet.startWorker();

  expect((await lateRun).result).toBe('It is paid.');
  expect((await finished).result).toBe('It is paid.');
  expect(linesOf(agent)).toEqual([
    ...['user: I am agui', 'assistant:  <work>', 'tool: agui looked'],
    ...['assistant:  <pay>', 'tool: agui paid', 'reasoning: Sure.', 'assistant: It is paid.'],
  ]);
  await resumed;
  for (const chat of Object.values(chats)) await expect.poll(() => stateOf(chat), PATIENT).toBe('completed');
  const calls = ['tool-work: output-available', 'tool-pay: output-available'];
  expect(partsOf(chats.same)).toEqual([...calls, 'text: One two three four.']);
  expect(partsOf(chats.other)).toEqual([...calls, 'withdrawn: One two ', 'text: It is paid.']);
  expect(partsOf(chats.final)).toEqual([...calls, 'text: It is paid.']);
  expect(partsOf(reloaded)).toEqual([...calls, 'text: It is paid.']);
  expect(await fleet.labels()).toHaveLength(10);

  // A replay leaves out what was discarded.
  chats.other.messages = chats.other.messages.slice(0, 1);
  await chats.other.sendMessage();
  expect(partsOf(chats.other)).toEqual([...calls, 'text: It is paid.']);
});
