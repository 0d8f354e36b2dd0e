/** Looks people up, and says which of them are told of a wait. */

import { z } from 'zod';
import { isNeededFor, isSamePerson, normalizeName } from '../agent/types/approvers.js';
import { invalidDefinition } from '../agent/types/errors.js';
import type { Wait } from '../agent/types/waits.js';
import { parseOrThrow } from '../schema/options.js';
import { callerSchema } from '../server/callers.js';
import { required } from './options.js';
import type { People, Person } from './types.js';

/** Lists the people who can see a tenant's runs: those of that tenant, and those who have no tenant. */
export type Directory = (tenant: string | undefined) => Promise<Person[]>;

export const peopleOption = required(
  'a list of people, or a function that returns one',
  (given) => Array.isArray(given) || typeof given === 'function',
);

// A misspelt or undefined tenant must not make somebody a person of every tenant.
const peopleSchema = z.array(
  z
    .strictObject({
      ...callerSchema.shape,
      email: z
        .string()
        .regex(/^[^\s\p{C}@,;:<>()"\\]+@[^\s\p{C}@,;:<>()"\\]+$/u, 'Must be one address, with no name')
        .optional(),
      slackId: z
        .string()
        .regex(/^[UW][A-Z\d]+$/, 'Must be a member id, such as U012AB3CD')
        .optional(),
    })
    .refine(
      (person) => !('tenant' in person) || person.tenant !== undefined,
      'Has a tenant that is undefined. For a person with none, leave it out',
    ),
);

export function createDirectory(people: People): Directory {
  const parse = (given: unknown): Person[] => parseOrThrow(peopleSchema, given, 'The list of people');
  if (typeof people === 'function')
    return async (tenant) => peopleOf(tenant, parse(await people({ tenant })));
  const listed = parse(people);
  for (const tenant of new Set(listed.map((person) => person.tenant))) peopleOf(tenant, listed);
  return async (tenant) => peopleOf(tenant, listed);
}

/** Refuses two entries that share a name or an address, since one person could then approve twice. */
function peopleOf(tenant: string | undefined, everybody: Person[]): Person[] {
  const people = everybody.filter((person) => person.tenant === undefined || person.tenant === tenant);
  for (const field of ['name', 'email', 'slackId'] as const) {
    const names = new Map<string, string>();
    for (const { name, [field]: value } of people) {
      if (value === undefined) continue;
      const other = names.get(normalizeName(value));
      if (other !== undefined)
        invalidDefinition(
          `The people "${other}" and "${name}" have the same ${field}. List each person once.`,
        );
      names.set(normalizeName(value), name);
    }
  }
  return people;
}

/**
 * Lists who is told of an open wait. If there is nobody it throws, so the run logs a warning and the notice is tried
 * again.
 */
export function recipientsOf(wait: Wait, people: Person[]): Person[] {
  const recipients = people.filter((person) => canDecide(person, wait));
  if (!recipients.length)
    throw new Error(`None of the people can decide wait "${wait.id}", so nobody was told.`);
  return recipients;
}

export function canDecide(person: Person, wait: Wait): boolean {
  const { name, roles, groups, tenant } = person;
  const isPerson = (other: string) => isSamePerson(other, name);
  if (wait.kind === 'consent') return isPerson(wait.user);
  // Only somebody who has no tenant can grant more.
  if (wait.kind === 'budget')
    return (
      tenant === undefined && (roles.includes('approve') || (!!wait.tenant && roles.includes('operate')))
    );
  if (!roles.includes('approve')) return false;
  const { quorum } = wait;
  return !quorum || (!quorum.excluded?.some(isPerson) && isNeededFor(quorum, name, groups));
}
