// These rules apply to every import as it is written, including type-only and dynamic imports.

/** The lower layers, which most parts build on. The providers' schema transforms are for `models` alone. */
const BASE = ['agent/', 'schema/(?!providers/)'];

/**
 * What each part of src may import besides itself, as patterns of paths under src.
 * A part is a folder together with the entry point of the same name, such as `client/` and `client.ts`.
 */
const MAY_IMPORT = {
  'agent/types': [],
  'agent/loop': ['agent/types/'],
  schema: ['agent/(types|loop)/'],
  files: ['agent/(types|loop)/', 'schema/(?!providers/)'],
  'agent/define': [...BASE, 'files/'],

  proxy: BASE,
  config: [...BASE, 'files/', 'proxy/(address|grpc).ts', 'store/crypto/(codec|keyring).ts'],
  temporal: [...BASE, 'config/config.ts'],
  models: ['agent/', 'schema/', 'files/', 'proxy/scope.ts'],
  mcp: [...BASE, 'files/', 'proxy/scope.ts'],
  store: BASE,
  oauth: [...BASE, 'proxy/scope.ts', 'store/'],
  telemetry: [...BASE, 'store/'],

  'extensions/a2a': [...BASE, 'files/'],
  'extensions/capabilities': BASE,
  'extensions/embeddings': [...BASE, 'models/'],
  'extensions/interchange': [...BASE, 'files/'],
  'extensions/profiles': [...BASE, 'files/', 'mcp/', 'models/', 'extensions/(sandbox|skills|toolsets)/'],
  'extensions/sandbox': [...BASE, 'files/addresses.ts', 'models/keys.ts'],
  'extensions/skills': [...BASE, 'files/'],
  'extensions/toolsets': BASE,

  workflows: ['agent/'],
  activities: [
    ...BASE,
    'files/',
    'mcp/',
    'models/',
    'oauth/',
    'store/',
    'telemetry/',
    'temporal/task-failures.ts',
    'workflows/(definitions|activity-types).ts',
  ],
  client: [
    ...BASE,
    'activities/(artifacts|memory)/',
    'activities/budgets/cover-run.ts',
    'activities/compensation/(begin-and-end|read-effect|undone-history).ts',
    'activities/inbox/(late-messages|redelivery).ts',
    'activities/tool/results.ts',
    'activities/run/(create|end|fork|retry).ts',
    'config/',
    'store/',
    'telemetry/caller.ts',
    'temporal/task-failures.ts',
    'workflows/(definitions|activity-types).ts',
  ],
  worker: [
    ...BASE,
    'activities/',
    'config/',
    'files/',
    'proxy/(environment|scope).ts',
    'store/',
    'telemetry/',
  ],
  testing: [
    ...BASE,
    // `runDirect` plays the workflow's part, so it calls the engine behind every activity.
    'activities/(?!index.ts)',
    'client/',
    'config/config.ts',
    'files/',
    'proxy/grpc.ts',
    'store/',
    'temporal/embedded/',
    'worker/',
    'workflows/activity-types.ts',
  ],
  evals: [
    ...BASE,
    'activities/(runtime/runtime-options|user-code/deadline).ts',
    'client/types.ts',
    'config/config.ts',
    'files/',
    'models/',
    'store/',
    'testing/direct.ts',
  ],
  server: [...BASE, 'client/(grant-)?types.ts', 'files/', 'telemetry/(readiness|server-metrics).ts'],
  notifiers: [
    ...BASE,
    'client/types.ts',
    'files/parse-json.ts',
    'proxy/scope.ts',
    'server/(access|body|callers|decisions|http-error|open-route|origin-policy|types).ts',
  ],
  slack: ['notifiers/'],
  email: ['notifiers/'],
  webhooks: ['notifiers/'],
  console: ['agent/', 'client/types.ts', 'server/(types|decisions).ts'],
  cli: [
    ...BASE,
    '(client|evals|server|worker).ts',
    'client/(deployments|diagnose|histories|pollers|read-compensation|temporal).ts',
    'config/config.ts',
    'evals/',
    'extensions/(interchange|profiles)/',
    'files/',
    'proxy/environment.ts',
    'server/origin-policy.ts',
    'telemetry/otlp.ts',
    'temporal/embedded/',
    'worker/(create-worker|deployment|replay|uncaught-listeners).ts',
  ],
  // The doctor tries an agent's models, tools and store the way a worker would.
  'cli/commands/doctor': [
    ...BASE,
    'activities/',
    'cli/',
    'client/(pollers|temporal).ts',
    'config/config.ts',
    'files/',
    'models/',
    'store/',
    'temporal/embedded/',
  ],

  index: [...BASE, 'extensions/', 'files/file.ts', 'mcp/', 'models/'],
  workflow: ['agent/', 'workflows/'],
};

/** The only files that may form a cycle, which must be type-only. Their types refer to each other. */
const MUTUALLY_RECURSIVE_TYPES = [
  // An agent has tools and capabilities, and either of those can hold an agent.
  'agent/define/(agent|capability|tool).ts',
];

/** @param {string} path */
const underSrc = (path) => `^src/${path}`;

/** @param {string} name */
const part = (name) => underSrc(`${name}(/|\\.ts$)`);

const PARTS = Object.keys(MAY_IMPORT);

const layerRules = Object.entries(MAY_IMPORT).map(([name, allowed]) => {
  const innerParts = PARTS.filter((other) => other.startsWith(`${name}/`)).map(part);
  return {
    name: `layer-${name.replaceAll('/', '-')}`,
    from: { path: part(name), ...(innerParts.length > 0 && { pathNot: innerParts }) },
    to: { path: '^src/', pathNot: [part(name), ...allowed.map(underSrc)] },
  };
});

module.exports = {
  forbidden: [
    ...layerRules,
    {
      name: 'part-without-a-layer',
      comment: 'A new folder needs a row in MAY_IMPORT.',
      from: { path: '^src/', pathNot: PARTS.map(part) },
      to: {},
    },
    {
      name: 'cycle-at-run-time',
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
    },
    {
      name: 'cycle-across-folders',
      from: { path: '^(.+)/[^/]+$' },
      to: { circular: true, pathNot: '^$1/[^/]+$' },
    },
    {
      name: 'unlisted-cycle',
      comment: 'Move what the files share into a file that imports none of them.',
      from: { pathNot: MUTUALLY_RECURSIVE_TYPES.map(underSrc) },
      to: { circular: true },
    },
    {
      name: 'package-in-the-lowest-layers',
      comment: "Temporal's sandbox loads these folders, so they import neither packages nor Node built-ins.",
      from: { path: ['agent/types', 'agent/loop'].map(part) },
      to: { pathNot: '^src/' },
    },
    {
      name: 'dynamic-import-in-the-sandbox',
      comment: "A dynamic import can be bundled, but it crashes in Temporal's sandbox.",
      from: { path: ['workflow', 'workflows', 'agent'].map(part) },
      to: { dynamic: true },
    },
    {
      name: 'temporal-in-the-engine',
      comment:
        'The engine also runs without Temporal, so only its index and its temporal folder may import the SDK.',
      from: { path: part('activities'), pathNot: '^src/activities/(index\\.ts|temporal/)' },
      to: { path: '^node_modules/@temporalio/' },
    },
    {
      name: 'not-a-dependency',
      comment:
        "Users do not install dev dependencies. The console's packages are bundled, and AG-UI's types are internal.",
      from: { pathNot: part('console') },
      to: {
        dependencyTypes: ['npm-dev', 'npm-no-pkg', 'npm-unknown'],
        dependencyTypesNot: ['npm'],
        // The notifiers' libraries are optional peer dependencies, which `notifiers/load-peer.ts` loads.
        pathNot: '^node_modules/(@ag-ui/core|@slack/web-api|nodemailer|standardwebhooks)/',
      },
    },
    {
      name: 'optional-peer-at-run-time',
      comment: 'Load it with loadPeer, so that a user who lacks it is told what to install.',
      from: {},
      to: {
        path: '^node_modules/(@slack/web-api|nodemailer|standardwebhooks)/',
        dependencyTypesNot: ['type-only'],
      },
    },
    {
      name: 'ag-ui-at-run-time',
      from: {},
      to: { path: '^node_modules/@ag-ui/', dependencyTypesNot: ['type-only'] },
    },
    {
      name: 'server-code-in-the-console',
      from: { path: part('console') },
      to: { path: '^src/', pathNot: part('console'), dependencyTypesNot: ['type-only'] },
    },
    { name: 'unresolved', from: {}, to: { couldNotResolve: true } },
  ].map((rule) => ({ ...rule, severity: 'error' })),
  options: {
    doNotFollow: { path: 'node_modules' },
    preserveSymlinks: true,
    tsConfig: { fileName: 'tsconfig.json' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
