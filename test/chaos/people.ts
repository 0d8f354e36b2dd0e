/** The people who decide the waits that need a quorum. The checks judge them by this file, and not by Perdure's code. */
import type { Answer } from './ledger.js';

type Person = Pick<Answer, 'by' | 'groups'>;

/** She asks for every run. She is in finance too, so only her request keeps her from deciding. */
export const REQUESTER = 'rita';
export const OUTSIDER = { by: 'eve', groups: ['sales'] };
/** She may decide the wait of a `wire` once that has been open for `ESCALATION_MS`, and no other wait. */
export const ON_THE_BOARD = { by: 'dee', groups: ['board'] };
export const ESCALATION_MS = 3000;

export const inFinance = (by: string) => ({ by, groups: ['finance'] });

export const nameOf = (by = '') => by.trim().toLowerCase();
export const isSamePerson = (a?: string, b?: string) => nameOf(a) === nameOf(b);

/** Whether a person may decide any quorum's wait, at any time. */
export const isMember = ({ by, groups = [] }: Partial<Person>) =>
  groups.includes('finance') && !isSamePerson(by, REQUESTER);
