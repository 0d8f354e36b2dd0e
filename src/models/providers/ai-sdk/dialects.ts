import { bedrock } from './bedrock.js';
import { cohere } from './cohere.js';
import type { Dialect, Subject } from './dialect.js';
import { generic } from './generic.js';
import { google } from './google.js';

export function dialectOf(subject: Subject): Dialect {
  switch (subject.provider) {
    case 'google':
    case 'google-cloud':
      return google(subject);
    case 'bedrock':
      return bedrock(subject);
    case 'cohere':
      return cohere(subject);
    default:
      return generic(subject);
  }
}
