import { z } from 'zod';
import { A2A_ROUTES } from './a2a/routes.js';
import { AG_UI_ROUTES } from './ag-ui/routes.js';
import { AI_SDK_ROUTES } from './ai-sdk/routes.js';
import { AGENT_ROUTES } from './api/agents.js';
import { ARTIFACT_ROUTES } from './api/artifacts.js';
import { BUDGET_ROUTES } from './api/budgets.js';
import { COST_ROUTES } from './api/costs.js';
import { MEMORY_ROUTES } from './api/memory.js';
import { ACTION_ROUTES } from './api/run-actions.js';
import { RUN_ROUTES } from './api/runs.js';
import { WAIT_ROUTES } from './api/waits.js';
import { METRICS_ROUTE } from './monitoring.js';
import { OAUTH_CALLBACK_ROUTE } from './oauth-callback.js';
import type { OpenRoute } from './open-route.js';
import { openApiDocument } from './openapi.js';
import { type AnyRoute, ok, route } from './route.js';

export const ROUTES: readonly AnyRoute[] = [
  route({
    method: 'GET',
    path: '/openapi.json',
    id: 'describeApi',
    summary: 'This document',
    role: 'view',
    responses: ok('An OpenAPI 3.1 document.', z.looseObject({})),
    handle: async ({ baseUrl }): Promise<object> => openApiDocument(ROUTES, baseUrl),
  }),
  METRICS_ROUTE,
  ...AGENT_ROUTES,
  ...RUN_ROUTES,
  ...ACTION_ROUTES,
  ...WAIT_ROUTES,
  ...ARTIFACT_ROUTES,
  ...MEMORY_ROUTES,
  ...COST_ROUTES,
  ...BUDGET_ROUTES,
  ...A2A_ROUTES,
  ...AG_UI_ROUTES,
  ...AI_SDK_ROUTES,
];

/** The open routes that every handler has, whatever its channels are. */
export const OPEN_ROUTES: readonly OpenRoute[] = [OAUTH_CALLBACK_ROUTE];
