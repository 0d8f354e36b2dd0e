import { useLayoutEffect, useState } from 'preact/hooks';
import { escapePath } from './api.js';

export type HashQuery = Record<string, string | undefined>;

export interface HashRoute {
  parts: string[];
  query: HashQuery;
}

export const runLink = (id: string) => escapePath`#/runs/${id}`;

export function navigate(hash: string): void {
  location.hash = hash;
}

function parse(hash: string): HashRoute {
  const [path = '', query] = hash.replace(/^#\/?/, '').split('?');
  try {
    return {
      parts: path.split('/').map(decodeURIComponent),
      query: Object.fromEntries(new URLSearchParams(query)),
    };
  } catch {
    return { parts: [path], query: {} };
  }
}

export function useRoute(): HashRoute {
  const [hash, setHash] = useState(location.hash);
  useLayoutEffect(() => {
    const changed = () => setHash(location.hash);
    addEventListener('hashchange', changed);
    return () => removeEventListener('hashchange', changed);
  }, []);
  return parse(hash);
}
