export type { OAuthService } from './agent/define/oauth-service.js';
export { type OAuthServiceOptions, oauthService } from './oauth/service.js';
