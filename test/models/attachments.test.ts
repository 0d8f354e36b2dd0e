import { defineAgent, defineCapability, type FilePart, type Message, requestModel } from 'perdure';
import { runDirect } from 'perdure/testing';
import { describe, expect, test } from 'vitest';
import { serve as serveBridged } from './ai-sdk/server.js';
import { failureOf, sentTo, serveId } from './serve.js';

const BYTES = {
  jpeg: '\xff\xd8\xff\xe0\0\x10JFIF',
  pdf: '%PDF-1.7',
  wav: 'RIFF\0\0\0\0WAVE',
  ogg: 'OggS\0',
  bmp: 'BM\x46\0\0\0\0\0\0\0',
  page: '<html>Not found</html>',
};
const file = (bytes: keyof typeof BYTES, mediaType: string, name?: string): FilePart => ({
  type: 'file',
  mediaType,
  data: btoa(BYTES[bytes]),
  ...(name && { name }),
});
const said = (...parts: FilePart[]): Message => ({ role: 'user', parts });
const afterCall = (...files: FilePart[]): Message[] => [
  { role: 'assistant', parts: [{ type: 'tool-call', id: 'c', name: 'look', args: {} }] },
  { role: 'tool', callId: 'c', tool: 'look', outcome: 'success', content: 'Seen.', files },
];
const CLAUDE = 'anthropic:claude-haiku-4-5';

describe('a file whose given type is wrong', () => {
  test.each([
    [file('jpeg', 'image/png'), '"media_type":"image/jpeg"'],
    [file('pdf', 'image/png'), '"media_type":"application/pdf"'],
    [file('jpeg', 'application/octet-stream'), '"media_type":"image/jpeg"'],
    [file('page', 'application/pdf'), 'Not found'],
  ])('is sent as what its bytes are, from a prompt and from a result (%#)', async (part, expected) => {
    const { raw, warnings } = await sentTo(CLAUDE, { history: [said(part), ...afterCall(part)] });
    expect(raw.split(expected)).toHaveLength(3);
    expect(warnings).toEqual([expect.stringContaining(`of type ${part.mediaType} are`)]);
  });

  test('is refused before any request when the model cannot read what it is', async () => {
    const { model, requests } = await serveId(CLAUDE);
    const { message } = await failureOf(requestModel(model, { prompt: [file('bmp', 'image/png')] }));
    expect([message, requests]).toEqual([expect.stringContaining('image/bmp'), []]);
  });

  test('is told apart from one that goes by another name for its format', async () => {
    const { model, requests } = await serveBridged('google');
    const prompt = [file('wav', 'audio/x-wav'), file('ogg', 'video/ogg'), file('ogg', 'audio/wav')];
    expect((await requestModel(model, { prompt })).warnings).toHaveLength(1);
    expect(requests[0]?.raw.match(/(audio|video)\/[\w-]+/g)).toEqual([
      'audio/x-wav',
      'video/ogg',
      'audio/ogg',
    ]);
  });
});

describe('a file that was refused', () => {
  const history = [said(file('ogg', 'audio/ogg', 'call.ogg'))];

  test.each([
    ['an adapter', () => serveId(CLAUDE)],
    ['the bridge', () => serveBridged('bedrock')],
  ])('gives way to a note at the next prompt, through %s', async (_, start) => {
    const { model, requests } = await start();
    expect((await failureOf(requestModel(model, { history }))).message).toContain('call.ogg');
    const again = requestModel(model, { history, prompt: [file('ogg', 'audio/ogg', 'new.ogg')] });
    expect((await failureOf(again)).message).toContain('new.ogg');
    await requestModel(model, { history, prompt: 'Never mind.' });
    expect(requests.map(({ raw }) => raw)).toEqual([
      expect.stringMatching(/Left out.*call\.ogg.*Never mind/),
    ]);
  });

  test('does not fail the next run, whose hooks pass the request on', async () => {
    const { model } = await serveId(CLAUDE);
    const agent = defineAgent({
      name: 'a',
      model,
      capabilities: [
        defineCapability({
          name: 'copy',
          model: { around: (request, next) => next({ ...request, messages: [...request.messages] }) },
        }),
      ],
    });
    expect((await runDirect(agent, { history, prompt: 'Never mind.' })).output).toBe('Done.');
  });
});

describe('Bedrock, which takes five documents in a request,', () => {
  const pdfs = (...names: string[]) => names.map((name) => file('pdf', 'application/pdf', name));

  test('is sent the newest five, and a note for each of the rest', async () => {
    const { model, requests } = await serveBridged('bedrock');
    const { warnings } = await requestModel(model, {
      history: [said(...pdfs('a', 'b', 'c'), file('jpeg', 'image/jpeg')), ...afterCall(...pdfs('d', 'e'))],
      prompt: pdfs('f', 'g'),
    });
    const labels = [...(requests[0]?.raw.matchAll(/Document \\"(.)/g) ?? [])].map(([, name]) => name);
    expect(labels).toEqual(['c', 'd', 'e', 'f', 'g']);
    expect(requests[0]?.raw.match(/"document":|"image":|Left out/g)).toHaveLength(8);
    expect(warnings).toEqual([
      expect.stringMatching(/"a".*at most 5/),
      expect.stringMatching(/"b".*at most 5/),
    ]);
  });

  test('is not sent a prompt that holds six', async () => {
    const { model, requests } = await serveBridged('bedrock');
    const { message } = await failureOf(requestModel(model, { prompt: pdfs(...'abcdef') }));
    expect([message, requests]).toEqual([expect.stringContaining('at most 5 documents'), []]);
  });
});
