import { ToolFailed } from 'perdure';
import { expect, test } from 'vitest';
import { confinedFetch } from '../../../src/extensions/a2a/http.js';
import { MIB, sendEndlessly } from '../../support/endless.js';
import { failureOf } from '../../support/mcp-host.js';
import { serve } from '../../support/mcp-servers.js';

test.each([200, 503])(
  'an endless reply with status %i fails the call, and its connection is closed',
  async (status) => {
    const sent: Promise<number>[] = [];
    const { url } = await serve((_, response) => void sent.push(sendEndlessly(response, { status })));
    const endpoint = { label: 'The remote agent', card: new URL(url), headers: {}, maxReplyBytes: MIB };
    const failure = await failureOf(confinedFetch(endpoint, new AbortController().signal)(url));
    expect(failure).toBeInstanceOf(ToolFailed);
    expect(failure.message).toContain('larger than maxReplyBytes');
    expect(await sent[0]).toBeLessThan(64);
  },
);
