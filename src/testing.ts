export type { WaitAnswer } from './testing/direct.js';
export { runDirect } from './testing/direct.js';
export type { TestEnvironment } from './testing/environment.js';
export { createTestEnvironment } from './testing/environment.js';
export { replayHistories } from './testing/histories.js';
export { functionModel, schemaModel, scriptedModel } from './testing/models.js';
export { forbidModelRequests, override } from './testing/override.js';
export type { TestReply } from './testing/replies.js';
