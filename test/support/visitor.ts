// Someone at the pages without a browser: cookies, links and forms over plain HTTP.
import { expect } from 'vitest';

const ENTITIES = { amp: '&', lt: '<', gt: '>', quot: '"', '#39': "'" };
const decode = (text) => text.replace(/&(amp|lt|gt|quot|#39);/g, (_, name) => ENTITIES[name]);
const attributesOf = (tag) =>
  Object.fromEntries([...tag.matchAll(/([\w-]+)="([^"]*)"/g)].map(([, name, value]) => [name, decode(value)]));

/** Each form's action, and what a browser would send if nothing were typed. */
function formsOf(html) {
  return [...html.matchAll(/(<form[^>]*>)(.*?)<\/form>/gs)].map(([, tag, content]) => {
    const inputs = (content.match(/<input[^>]*>/g) ?? []).map(attributesOf);
    const sent = inputs.filter((input) => !/checkbox|radio/.test(input.type) || 'checked' in input);
    const fields = sent.map(({ name, type, value }) => [name, value ?? (type === 'checkbox' ? 'on' : '')]);
    return { ...attributesOf(tag), fields: Object.fromEntries(fields) };
  });
}

export function newVisitor(origin) {
  /** By host name and cookie name, as in a browser. */
  const cookies = new Map();
  const cookieFor = (url) =>
    [...cookies]
      .filter(([key]) => key.startsWith(`${new URL(url, origin).hostname} `))
      .map(([key, value]) => `${key.split(' ')[1]}=${value}`)
      .join('; ');

  /** One request. */
  const request = async (path, { form = undefined, headers = {}, ...rest } = {}) => {
    const url = new URL(path, origin);
    const response = await fetch(url, {
      method: form ? 'POST' : 'GET',
      body: form && new URLSearchParams(Object.entries(form).filter(([, value]) => value !== undefined)),
      headers: { accept: 'text/html', connection: 'close', cookie: cookieFor(url), ...headers },
      redirect: 'manual',
      ...rest,
    });
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line);
      cookies[value ? 'set' : 'delete'](`${url.hostname} ${name}`, value);
    }
    const bytes = Buffer.from(await response.arrayBuffer());
    const html = bytes.toString();
    const location = response.headers.get('location');
    const forms = formsOf(html);
    const formAt = (action) => forms.find((found) => found.method === 'post' && found.action?.endsWith(action));
    return {
      url: url.href,
      status: response.status,
      headers: response.headers,
      location: location && new URL(location, url).href,
      bytes,
      html,
      text: decode(html.replace(/<\/?(bdi|strong|code)>/g, '').replace(/<[^>]*>/g, ' ')).replace(/\s+/g, ' '),
      formAt,
      /** Posts one of this page's forms, and follows redirects. */
      submit: (action, fields = {}) => {
        expect(formAt(action), `a form for ${action} at ${url}`).toBeDefined();
        return open(new URL(formAt(action).action, url), { form: { ...formAt(action).fields, ...fields } });
      },
    };
  };
  const open = async (path, options = {}) => {
    const answer = await request(path, options);
    return answer.location ? open(answer.location) : answer;
  };
  /** Posts anywhere, with this login's own form token. */
  const post = async (path, fields = {}) =>
    open(path, { form: { ...(await open('/account')).formAt('/logout').fields, ...fields } });
  /** From a link that starts a sign-in to the provider's redirect back, which is not followed. */
  const visitProvider = async (form, start = '/login/start') => {
    for (const key of cookies.keys()) if (key.startsWith('127.0.0.1 ')) cookies.delete(key);
    const login = await open(start);
    return (await request((await request(login.url, { form })).location)).location;
  };
  return {
    cookies,
    cookieFor,
    request,
    open,
    post,
    visitProvider,
    signIn: async (form, start = undefined) => open(await visitProvider(form, start)),
  };
}

/** A visitor who has signed in with a one-time link. */
export async function signedIn(door, user) {
  const visitor = newVisitor(door.origin);
  const { link } = await door.ok('POST', `/users/${user}/login-link`);
  expect((await (await visitor.open(link)).submit('/login/link')).text).toContain('Sign out');
  return visitor;
}
