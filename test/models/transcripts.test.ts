import fc from 'fast-check';
import { file, type Message, requestModel } from 'perdure';
import { describe, expect, test } from 'vitest';
import { APIS } from '../support/provider.js';
import { ODD_TOOLS, transcripts } from './generators.js';
import { brokenRules } from './rules.js';
import { failureOf, serve, user } from './serve.js';

const attached = (mediaType: string, data: Uint8Array = Buffer.from('abc')) =>
  file({ data, mediaType, name: 'f' });
const calling = (...ids: string[]): Message => ({
  role: 'assistant',
  parts: ids.map((id) => ({ type: 'tool-call', id, name: 'x', args: {} })),
});
const result = (callId: string, content: string) =>
  ({ role: 'tool', callId, tool: 'x', outcome: 'success', content }) as const;

describe.each(APIS)('%s', (api) => {
  test('any transcript keeps the ordering rules, leaks nothing foreign, and is a prefix of the next', async () => {
    const { model, requests } = await serve(api, () => ({
      reasoning: 'Hm',
      toolCalls: [{ name: 'plain', id: 'c1' }],
    }));
    await fc.assert(
      fc.asyncProperty(transcripts, async (earlier) => {
        const history = [...earlier, calling('last'), user('Go on')];
        const shared = { tools: ODD_TOOLS.slice(0, 10), instructions: 'Be brief.', stream: false };
        const { message } = await requestModel(model, { ...shared, history });
        await requestModel(model, { ...shared, history: [...history, message] });
        const sent = requests.splice(0);
        const [first = '', second = ''] = sent.map(({ raw }) => raw);
        expect(sent.flatMap(brokenRules)).toEqual([]);
        expect(second.slice(0, first.length - 2)).toBe(first.slice(0, -2));
        expect(second.replaceAll(`only-for-${api}-x`, '')).not.toContain('only-for-');
      }),
      { seed: 7, numRuns: 50 },
    );
  });

  test('remaps illegal and repeated ids together with their results', async () => {
    const { model, requests } = await serve(api, () => 'Done.');
    const ids = ['functions.x:0', 'no spaces', 'same', 'same'];
    await requestModel(model, {
      history: [user('Hi'), calling(...ids), ...ids.map((id, at) => result(id, `r${at}`))],
    });
    const sent = [...(requests[0]?.raw.matchAll(/id":"(.*?)"/g) ?? [])].map(([, id]) => id);
    expect(sent.slice(4)).toEqual(sent.slice(0, 4));
    expect(requests[0]?.results).toEqual(['r0', 'r1', 'r2', 'r3']);
    expect(requests.flatMap(brokenRules)).toEqual([]);
  });

  test('sends images and PDFs natively, in prompts and in results', async () => {
    const { model, requests } = await serve(api, () => 'Done.');
    const files = [attached('image/png'), attached('application/pdf')];
    await requestModel(model, {
      history: [
        { role: 'user', parts: files },
        calling('a', 'b'),
        { ...result('a', 'Here'), files },
        result('b', 'None'),
      ],
    });
    const types = {
      openai: ['input_image', 'input_file'],
      'openai-chat': ['image_url', 'file'],
      anthropic: ['image', 'document'],
    }[api];
    for (const type of types) expect(requests[0]?.raw.split(`"type":"${type}"`)).toHaveLength(3);
    expect(requests.flatMap(brokenRules)).toEqual([]);
  });

  test('fences a text file so that its content cannot close the fence', async () => {
    const { model, requests } = await serve(api, () => 'Done.');
    await requestModel(model, { prompt: [attached('text/csv', Buffer.from('\ufeffé,```', 'utf16le'))] });
    expect(requests[0]?.raw).toContain(JSON.stringify('File id="f" type="text/csv"\n````\né,```\n````'));
  });

  test.each([
    [attached('audio/wav'), /"f" of type audio\/wav: it takes PNG/],
    [attached('image/png', Buffer.of()), /it is empty/],
  ])('refuses a file that it cannot send, before any request (%#)', async (part, message) => {
    const { model, requests } = await serve(api, () => 'Done.');
    expect(await failureOf(requestModel(model, { prompt: [part] }))).toMatchObject({
      retryable: false,
      message: expect.stringMatching(message),
    });
    expect(requests).toEqual([]);
  });

  test('puts a note in place of an old file, or a result, that it cannot read', async () => {
    const { model, requests } = await serve(api, () => 'Done.');
    const { warnings } = await requestModel(model, {
      history: [
        { role: 'user', parts: [attached('audio/wav')] },
        calling('a'),
        { ...result('a', 'Here'), files: [attached('video/mp4')] },
      ],
    });
    expect(warnings).toEqual([expect.stringContaining('audio/wav'), expect.stringContaining('video/mp4')]);
    expect(requests[0]?.raw.match(/Left out, because/g)).toHaveLength(2);
  });

  test('shows the model an image that another provider made', async () => {
    const { model, requests } = await serve(api, () => 'Done.');
    const made = { ...attached('image/png', Buffer.from('drawing')), native: { id: 'theirs' } };
    await requestModel(model, {
      history: [user('Draw'), { role: 'assistant', provider: 'google', parts: [made] }],
      prompt: 'Describe it',
    });
    expect(requests[0]?.body.input ?? requests[0]?.body.messages).toMatchObject(
      ['user', 'assistant', 'user'].map((role) => ({ role })),
    );
    expect(requests[0]?.raw).toContain(btoa('drawing'));
    expect(requests[0]?.raw).not.toContain('theirs');
  });

  test('tells the model when an approver replaced the arguments', async () => {
    const { model, requests } = await serve(api, () => 'Done.');
    await requestModel(model, {
      history: [user('Hi'), calling('a'), { ...result('a', 'Paid'), replacedArgs: { cents: 1 } }],
    });
    expect(requests[0]?.results).toEqual([expect.stringMatching(/{"cents":1}.*Paid/s)]);
  });
});
