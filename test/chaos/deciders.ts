/** What people do about a wait. They decide it at the root, and never send an acknowledged decision again. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Wait } from 'perdure';
import { dice } from './dice.js';
import { labelOf } from './evidence.js';
import { investigate } from './investigate.js';
import type { Answer } from './ledger.js';
import { patiently } from './patiently.js';
import { inFinance, ON_THE_BOARD, OUTSIDER, REQUESTER } from './people.js';
import { type Call, callsIn, hasQuorum, type Job, receipt } from './workload.js';
import type { World } from './world.js';

/** Sends these answers at about the same moment, and returns when each has been acknowledged or refused. */
type Race = (...answers: (Answer | false)[]) => Promise<unknown>;

export async function attend(world: World, job: Job, wait: Wait): Promise<void> {
  const { client, ledger, owners, seed, signal } = world;
  if (wait.kind === 'budget' && job.tenant?.onExceeded === 'wait')
    return owners.raise(job.tenant, Object(wait.args).costUsd, signal);
  const label = labelOf(wait) ?? '';
  const run = client.run(job.name);

  async function decide(answer: Answer): Promise<void> {
    const { by, groups, args } = answer;
    const roll = dice(seed, `${label}/${by}`);
    // Some deciders do not stay for the verdict, and are told `queued`.
    const options = { by, groups, timeout: roll.chance(0.3) ? 1 : 5000 };
    await sleep(roll.between(0, 30));
    const decision = { run: job.name, wait, answer };
    ledger.add({ type: 'decision-sent', ...decision });
    const result = await patiently(signal, () => {
      if (answer.value !== undefined) return run.answer(wait.id, answer.value, options);
      if (answer.approved) return run.approve(wait.id, { ...options, args });
      return run.deny(wait.id, { ...options, note: receipt(label, false) });
    });
    ledger.add({ type: 'decision-reported', ...decision, result });
  }
  const race: Race = (...answers) => Promise.all(answers.map((answer) => answer && decide(answer)));

  if (wait.kind === 'outcome') return decide({ by: 'operator', value: await investigate(world, wait) });
  const call = callsIn(job).find((each) => each.label === label);
  if (!call?.verdict) throw new Error(`A wait of kind ${wait.kind} opened for ${label}, which needs none.`);
  if (hasQuorum(call.tool)) return gatherQuorum(seed, call, wait, race);
  await sleep(dice(seed, label).between(0, 2000));
  await race(
    call.verdict !== 'deny' && { by: 'approver', approved: true },
    call.verdict !== 'approve' && { by: 'denier', approved: false },
  );
}

/**
 * In the first round, one member approves twice among people who may not decide. A pause follows, in which a call that
 * had miscounted them would start. The second round decides the wait.
 */
async function gatherQuorum(seed: number, call: Call, wait: Wait, race: Race): Promise<void> {
  const roll = dice(seed, call.label);
  const approving = (by: string): Answer => ({ ...inFinance(by), approved: true });
  const fromTheBoard = { ...ON_THE_BOARD, approved: true };
  const isAfterEdit = 'payee' in Object(wait.args);
  // Bob's edit has counted as his approval of the new arguments.
  const member = isAfterEdit ? 'bob' : 'ann';
  await race(
    approving(member),
    roll.chance(0.5) && approving(` ${member.toUpperCase()}`),
    roll.chance(0.4) && approving(REQUESTER),
    roll.chance(0.4) && { ...OUTSIDER, approved: roll.chance(0.5) },
    roll.chance(0.3) && fromTheBoard,
  );
  await sleep(roll.between(300, 1000));

  if (call.tool === 'wire') {
    await sleep(Math.max(0, Date.parse(wait.quorum?.escalatesAt ?? wait.openedAt) + 50 - Date.now()));
    await race(fromTheBoard);
  } else if (isAfterEdit) {
    await race(approving('ann'), approving('cy'));
  } else if (call.isEdited) {
    const args = { ...Object(wait.args), payee: 'Another Ltd' };
    await race({ ...approving('bob'), args }, roll.chance(0.3) && approving('cy'));
  } else {
    await race(call.verdict !== 'deny' && approving('bob'), {
      ...inFinance('cy'),
      approved: call.verdict === 'approve',
    });
  }
}
