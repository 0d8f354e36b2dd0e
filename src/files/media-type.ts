/**
 * Detects a file's media type. The result is stored in transcripts, and decides how a model is sent the file.
 *
 * The tables are deliberately short, and general libraries give other results. `file-type` takes text that
 * begins with "BM", "GIF" or "MZ" for a binary format, and `mime` takes a `.ts` file for a video.
 */
import { isUtf8 } from 'node:buffer';
import { looksBinary } from './decode-text.js';

/** The signature of each format, which is matched against a file's first bytes in hex. */
const SIGNATURES = Object.entries({
  'image/png': /^89504e470d0a1a0a/,
  'image/jpeg': /^ffd8ff/,
  'image/gif': /^474946383[79]61/,
  'image/webp': /^52494646.{8}57454250/,
  'image/tiff': /^(49492a00|4d4d002a)/,
  'image/bmp': /^424d.{8}00000000/,
  'image/heic': /^00.{6}66747970686569/,
  'image/avif': /^00.{6}66747970617669/,
  'application/pdf': /^(efbbbf)?(0d|0a|20)*255044462d/,
  'audio/wav': /^52494646.{8}57415645/,
  'audio/aiff': /^464f524d.{8}414946/,
  'audio/mpeg': /^(4944330[234]|ff[ef][23]|fff[ab])/,
  'audio/aac': /^fff[19]/,
  'audio/flac': /^664c6143/,
  'audio/ogg': /^4f67675300/,
  'audio/mp4': /^00.{6}667479704d3441/,
});

const OFFICE = 'application/vnd.openxmlformats-officedocument';
const EXTENSIONS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    txt: 'text/plain',
    md: 'text/markdown',
    csv: 'text/csv',
    tsv: 'text/tab-separated-values',
    html: 'text/html',
    htm: 'text/html',
    json: 'application/json',
    jsonl: 'application/jsonl',
    xml: 'application/xml',
    svg: 'image/svg+xml',
    yaml: 'application/yaml',
    yml: 'application/yaml',
    toml: 'application/toml',
    m4a: 'audio/mp4',
    mp4: 'video/mp4',
    mov: 'video/quicktime',
    webm: 'video/webm',
    doc: 'application/msword',
    xls: 'application/vnd.ms-excel',
    docx: `${OFFICE}.wordprocessingml.document`,
    xlsx: `${OFFICE}.spreadsheetml.sheet`,
    pptx: `${OFFICE}.presentationml.presentation`,
    zip: 'application/zip',
  }),
);

const TEXT_TYPE =
  /^text\/|[/+](json|xml|yaml)$|^application\/(x-)?(yaml|csv|toml|ndjson|jsonl|javascript|sql)$/;
/**
 * The types that servers send when they do not know a file's type. Windows gives Excel's type to every CSV
 * file.
 */
const VAGUE_TYPE = /^$|octet-stream$|^text\/plain$|download$|^application\/vnd\.ms-excel$/;

/** Returns a media type in lower case, without its parameters. */
export function essenceOf(mediaType: string): string {
  return mediaType.replace(/;.*/s, '').trim().toLowerCase();
}

/** Returns the `charset` parameter. Unlike a standard parser, it also accepts single quotes. */
export function charsetOf(mediaType = ''): string | undefined {
  return /;\s*charset\s*=\s*["']?([^\s;"']+)/i.exec(mediaType)?.[1];
}

/**
 * Returns the charset that an XML or HTML document declares. Valid UTF-8 is exempt, because a document that
 * was converted to UTF-8 often keeps its old declaration.
 */
export function declaredCharset(bytes: Buffer): string | undefined {
  const statement = /(?:^<\?xml[^>]*\bencoding|<meta\b[^>]*\bcharset)\s*=\s*["']?([\w-]+)/i;
  return isUtf8(bytes) ? undefined : statement.exec(bytes.toString('latin1', 0, 1024))?.[1];
}

export function isTextType(mediaType: string): boolean {
  return TEXT_TYPE.test(essenceOf(mediaType));
}

export function typeBySignature(bytes: Buffer): string | undefined {
  const head = bytes.toString('hex', 0, 16);
  return SIGNATURES.find(([, signature]) => signature.test(head))?.[0];
}

/** Whether a supposed image or PDF is really markup or JSON, as a server's error page is. */
export function isErrorPage(bytes: Buffer, claimedType: string): boolean {
  return /^image\/(?!svg)|pdf$/.test(claimedType) && /^\s*[<{]/.test(bytes.toString('latin1', 0, 64));
}

/**
 * Detects a type from the content's signature, or else from the type that a server has `served`, or else from
 * the name.
 */
export function detectType(bytes: Buffer, name = '', served = ''): string {
  const bySignature = typeBySignature(bytes);
  if (bySignature) return bySignature;
  const claimedType = essenceOf(served);
  if (claimedType.includes('/') && !VAGUE_TYPE.test(claimedType)) return claimedType;
  // Formats that have a signature are not looked up by name, so an error page that was saved as a.pdf is not
  // a PDF.
  const byName = EXTENSIONS.get(/\.(\w+)$/.exec(name)?.[1]?.toLowerCase() ?? '');
  const isUtf16 =
    /^(fffe|feff)/.test(bytes.toString('hex', 0, 2)) || /^utf-16/i.test(charsetOf(served) ?? '');
  const isText = isUtf16 || !looksBinary(bytes.toString('latin1', 0, 4096));
  return byName ?? (isText ? 'text/plain' : 'application/octet-stream');
}
