export { createHandler } from './server/handler.js';
export type { AccessRequest, Caller, Channel, Handler, HandlerOptions, Role, Token } from './server/types.js';
