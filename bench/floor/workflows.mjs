import { proxyActivities } from '@temporalio/workflow';

const { nothing, readReply } = proxyActivities({ startToCloseTimeout: '1m' });

export async function steps({ count }) {
  for (let step = 0; step < count; step++) {
    await nothing();
    await nothing();
  }
  return 'Done.';
}

export async function streamedSteps({ prompt, count }) {
  for (let step = 0; step < count; step++) {
    await readReply(prompt, step);
    await nothing();
  }
  await readReply(prompt, count);
  return 'Done.';
}
