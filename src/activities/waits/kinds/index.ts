import type { WaitKind } from '../../../agent/types/waits.js';
import { approval } from './approval.js';
import { budget } from './budget.js';
import { consent } from './consent.js';
import { outcome } from './outcome.js';
import { question } from './question.js';
import { result } from './result.js';
import type { WaitRules } from './rules.js';

/** The rules of every kind of wait. Other code asks this table in place of comparing `wait.kind`. */
export const WAIT_KINDS: Record<WaitKind, WaitRules> = {
  approval,
  outcome,
  result,
  question,
  budget,
  consent,
};
