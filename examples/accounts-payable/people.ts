import type { Person } from 'perdure/slack';

const finance = { tenant: 'acme', groups: ['finance'] };

/** Slack, e-mail and the HTTP API all read this list, so a person has one name everywhere. */
export const people: Person[] = [
  { name: 'rita', ...finance, roles: ['start', 'approve'], email: 'rita@acme.example', slackId: 'URITA' },
  { name: 'ann', ...finance, roles: ['approve'], email: 'ann@acme.example', slackId: 'UANN' },
  { name: 'bob', ...finance, roles: ['approve'], email: 'bob@acme.example', slackId: 'UBOB' },
  { name: 'dee', tenant: 'acme', groups: ['cfo'], roles: ['approve'], email: 'dee@acme.example' },
  { name: 'gus', tenant: 'globex', groups: ['finance'], roles: ['approve'], email: 'gus@globex.example' },
  // Olga runs the service for all its tenants.
  { name: 'olga', roles: ['operate'], email: 'olga@payables.example' },
];
