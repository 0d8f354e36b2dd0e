import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { RunSummary } from '../client/types.js';
import type { Caller, Role } from '../server/types.js';
import type { Api } from './api.js';

export type Me = Caller & { temporalUi?: string };

export interface ConsoleSession {
  api: Api;
  me: Me;
  hasRole(role: Role): boolean;
  /** Absent if the caller was let in without a token. */
  signOut?(): void;
}

export const SessionContext = createContext<ConsoleSession | undefined>(undefined);

export const useSession = () => useContext(SessionContext) as ConsoleSession;

/** Whether the caller's roles let them message a run, or stop it. With `start`, it must be a run that they have started. */
export function mayControl({ hasRole, me }: ConsoleSession, { metadata }: RunSummary): boolean {
  return hasRole('run') || (hasRole('start') && metadata?.startedBy === me.name);
}
