export type { OAuthService } from './agent/define/oauth-service.js';
export type { OAuthServiceOptions } from './agent/types/oauth.js';
export { oauthService } from './oauth/service.js';
