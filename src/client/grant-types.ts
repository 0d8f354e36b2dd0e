/** A user's consent that agents may act for them at a service. It never contains a token. */
export interface Grant {
  user: string;
  tenant?: string;
  service: string;
  /** The origin of the MCP server that the grant is for. A grant for plain tools has none. */
  server?: string;
  /** It is `pending` until the user has consented and a worker has fetched the tokens, and again once they are revoked. */
  state: 'active' | 'pending';
  scope?: string;
  grantedAt?: string;
}

/**
 * What has become of an OAuth callback.
 *
 * - `granted`: the code is stored, and the user's waiting runs are woken.
 * - `denied`: the user or the provider has refused, and the waits that show this link are denied.
 * - `expired`: the link is too old. Its runs open new waits, with a new link.
 * - `used`: the link has been used before.
 * - `unavailable`: the provider has reported a temporary failure. The link can be opened again.
 * - `wrong-user`: the caller is not the user whom the link is for. The link stays valid.
 * - `invalid`: the callback belongs to no link, is malformed, or comes from another issuer.
 */
export type ConsentStatus =
  'granted' | 'denied' | 'expired' | 'used' | 'unavailable' | 'wrong-user' | 'invalid';

/** Manages users' OAuth grants. `tenant` is the label of the user's runs. Leave it out for runs that have none. */
export interface Grants {
  /** Lists one user's grants, ordered by service. */
  list(owner: { user: string; tenant?: string }): Promise<Grant[]>;
  /**
   * Deletes a user's tokens and consent links, for one service or for all, and returns how many grants it has deleted. The
   * provider is not told.
   */
  delete(owner: { user: string; tenant?: string; service?: string }): Promise<number>;
  /**
   * Handles the request with which a provider has sent the user's browser back. The server's `/oauth/callback` calls this.
   *
   * @param url The request's URL, or its path and query.
   * @param options `caller` is the person whom you have authenticated the browser as, if any.
   */
  handleCallback(
    url: string | URL,
    options?: { caller?: { name: string; tenant?: string } },
  ): Promise<{ status: ConsentStatus }>;
}
