import { arrayOf, type Fields, fieldsOf, present, stringOf } from '../../../agent/types/json-fields.js';
import type { AssistantPart, Citation, TextPart } from '../../../agent/types/messages.js';

/** Gives text parts the sources that Gemini grounded them on. The package's own list has no positions. */
export function citeGrounding(parts: AssistantPart[], metadata: Fields): boolean {
  const texts = parts.filter((part) => part.type === 'text');
  const last = texts.at(-1);
  const { groundingChunks, groundingSupports } = fieldsOf(metadata.groundingMetadata);
  const sources = arrayOf(groundingChunks).map(toCitation);
  const fetched = arrayOf(fieldsOf(metadata.urlContextMetadata).urlMetadata)
    .filter(({ urlRetrievalStatus }) => stringOf(urlRetrievalStatus).endsWith('SUCCESS'))
    .map(({ retrievedUrl }): Citation => ({ url: stringOf(retrievedUrl) }))
    .filter(({ url }) => !sources.some((source) => source.url === url));
  if (!last || !(sources.length || fetched.length)) return false;

  const unplaced = new Set([...sources, ...fetched]);
  for (const { segment, groundingChunkIndices } of arrayOf(groundingSupports)) {
    // Google's offsets count bytes, so the stretch is found by its words.
    const words = stringOf(fieldsOf(segment).text);
    const part = words ? texts.find(({ text }) => text.includes(words)) : undefined;
    if (!part || !Array.isArray(groundingChunkIndices)) continue;
    const start = part.text.indexOf(words);
    for (const source of groundingChunkIndices.map((index) => sources[Number(index)])) {
      if (!source) continue;
      unplaced.delete(source);
      add(part, { ...source, start, end: start + words.length });
    }
  }
  for (const source of unplaced) add(last, source);
  return true;
}

function toCitation({ web, retrievedContext, maps, image }: Fields): Citation {
  const { uri, sourceUri, title, text } = fieldsOf(web ?? retrievedContext ?? maps ?? image);
  return present({ url: uri ?? sourceUri, title, quote: text });
}

function add(part: TextPart, citation: Citation): void {
  if (Object.keys(citation).length) part.citations = [...(part.citations ?? []), citation];
}
