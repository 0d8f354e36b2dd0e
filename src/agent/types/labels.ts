/** The labels that have a meaning to Perdure. */

/** Names a run's tenant. Over HTTP, a tenant may not name another tenant. */
export const TENANT = 'tenant';
/** Names the caller who started a run over HTTP. The server sets it, and no caller may. */
export const STARTED_BY = 'startedBy';
