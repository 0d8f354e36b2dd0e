/** Finds out who the caller is, and asks for a token when the server wants one. */
import { useEffect, useMemo, useState } from 'preact/hooks';
import { Api, ApiError, errorText } from './api.js';
import { ErrorNotice, Field, submitHandler } from './controls.js';
import { Layout } from './layout.js';
import { type Me, SessionContext } from './session.js';
import { useTheme } from './theme.js';

/** The key includes the path, because two servers may share one origin and must not get each other's tokens. */
const tokenKey = () => `perdure.token:${location.pathname}`;

export function Login() {
  const [given, setGiven] = useState({ token: sessionStorage.getItem(tokenKey()) });
  const [state, setState] = useState<{ me?: Me; problem?: string }>();
  const theme = useTheme();
  const { token } = given;

  const api = useMemo(
    () =>
      new Api(given.token, () => {
        sessionStorage.removeItem(tokenKey());
        setState({ problem: given.token ? 'The server does not accept that token.' : undefined });
      }),
    [given],
  );

  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    api.json<Me>('me', { signal }).then(
      (me) => {
        if (token) sessionStorage.setItem(tokenKey(), token);
        setState({ me });
      },
      (error) => {
        const unauthorized = error instanceof ApiError && error.status === 401;
        if (!unauthorized && !signal.aborted) setState({ problem: errorText(error) });
      },
    );
    return () => controller.abort();
  }, [api, token]);

  const me = state?.me;
  const session = useMemo(() => {
    function signOut() {
      sessionStorage.removeItem(tokenKey());
      setState(undefined);
      setGiven({ token: null });
    }
    return (
      me && {
        api,
        me,
        hasRole: (role: Me['roles'][number]) =>
          me.roles.includes(role) || (role === 'start' && me.roles.includes('run')),
        ...(token && { signOut }),
      }
    );
  }, [api, me, token]);

  if (!state) return null;
  if (session)
    return (
      <SessionContext.Provider value={session}>
        <Layout theme={theme} />
      </SessionContext.Provider>
    );

  function signIn(form: FormData) {
    const typed = String(form.get('token')).trim();
    if (/^[!-~]+$/.test(typed)) setGiven({ token: typed });
    else setState({ problem: 'A token has only ASCII letters, digits and punctuation.' });
  }
  return (
    <main class="entrance">
      <form class="panel padded stack" onSubmit={submitHandler(signIn)}>
        <h1 class="brand">
          <img src="icon.svg" alt="" /> Sign in to Perdure
        </h1>
        <Field label="Token" hint="It is kept until you close this tab.">
          {(control) => <input {...control} name="token" type="password" autocomplete="off" required />}
        </Field>
        <button type="submit" class="primary">
          Sign in
        </button>
        <ErrorNotice>{state.problem}</ErrorNotice>
      </form>
    </main>
  );
}
