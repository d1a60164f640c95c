/**
 * Lines for bash, each with the exit code that curl gives it. `$A` and `$B` are two origins of `Site`, `$HOST` is the
 * first with no scheme, `$PORT` is its port, and nothing listens at `$DEAD`. The folder, which is also `$HOME`, has `FILES`.
 */
export const FILES = {
  'a.txt': 'one\r\ntwo & three\n',
  'b.json': '{"é": 1}\n',
  part: '0123456',
  netrc: '# mine\nmachine other login x password y\nmachine 127.0.0.1\n  login me\n  password "s e\\"cret"\n',
  jar: '127.0.0.1\tFALSE\t/\tFALSE\t0\ts\t1\n#HttpOnly_127.0.0.1\tFALSE\t/in\tFALSE\t4000000000\tp\t2\nother\tFALSE\t/\tFALSE\t0\tx\t3\n',
  config: '# mine\nheader = "X-A: a \\"b\\""\n--data a=1\nuser: me:pw # note\n\n-i\n',
};

const AWS = '-u key:secret -H "X-Amz-Date: 20240102T030405Z" --aws-sigv4';
const COOKIES = 'grep -v "^# \\|^$"';

export const LINES: [number, string][] = [
  // Parsing and URLs
  [0, 'curl $HOST'],
  [0, 'curl $A/a -sSiXDELETE -HX-A:1 --no-include -- $B/b'],
  [0, 'curl -K config --url $A'],
  [0, 'echo "url = $A/a" | curl -K -'],
  [0, 'echo "-A mine" > .curlrc; curl $A/a; curl -q $A/b'],
  [0, 'curl -d a=1 -u me:pw $A/a --next -I $A/b'],
  [0, 'curl "$A/{a,b}/[08-10:2][x-y]" -o "#1-#2#3#4"'],
  [0, 'curl -g "$A/a?f[x]={1}"; curl "$A/a?f[]=\\{1\\}"'],
  [0, 'curl "$A/a/../b/./c?d=../e#f"; curl --path-as-is $A/a/../b'],
  [3, 'curl "$A/a?f[x]=1"'],
  [3, 'curl "$A/a b"'],
  [3, 'curl http://127.0.0.1:99999/'],
  [1, 'curl htp://$HOST/'],
  [1, 'curl --proto =https --tlsv1.2 -sSf $A'],
  [2, 'curl --no-such-option $A'],
  [2, 'curl $A -m soon'],
  [2, 'curl $A -H'],
  [2, 'curl -s'],
  [2, 'curl -d a -F b=c $A'],
  [2, 'curl -f --fail-with-body $A'],
  // Bodies
  [0, 'curl -d a=1 -d @a.txt --data-raw @é --data-binary @a.txt $A'],
  [0, 'curl -X PATCH $A -H "content-type: application/json" -d @- < b.json'],
  [
    0,
    'curl --data-urlencode "q=a b&é*~" --data-urlencode n@a.txt --data-urlencode =x=y --data-urlencode me@a.txt=z $A',
  ],
  [0, 'curl --json @b.json --json x $A'],
  [0, 'curl -G -d a=1 --data-urlencode "b=c d" "$A/?x=1"; curl -IG -d a $A'],
  [0, 'curl --url-query "a=b c" --url-query +d=%20 -d e $A'],
  [0, 'curl -X POST $A; curl -d "" $A'],
  [0, 'curl -F a=é -F f=@a.txt -F j=@b.json -F "t=<a.txt" -F "n=@part;type=a/b;filename=x" --form-string s=@x $A'],
  [0, 'curl -T a.txt $A/in/ -T "{b.json,part}" $A'],
  [0, 'cat a.txt | curl -T - $A/name; cp part é; curl -T é $A/ -T é "$A/?a"'],
  [0, 'cat a.txt | curl -F f=@- $A'],
  [0, 'curl -H "Transfer-Encoding: chunked" -H "Connection: close" -d a $A'],
  [26, 'curl -d @absent $A'],
  [26, 'curl -T "{a.txt,absent,part}" $A/'],
  // Headers and credentials
  [0, 'curl -A "" -H Accept: -H "X-A;" -H "x-b: é" -H "x-b: 2" -H "" -H "Host: other" -e http://from/ $A'],
  [0, 'curl -u "me:p%40:é" $A; curl http://a%40b:c@$HOST; curl -u a:b -H "Authorization: x" $A'],
  [0, 'curl --netrc-file netrc $A; cp netrc .netrc; curl -n $A; curl -n -u a:b $A; curl $A'],
  [0, 'curl --netrc-optional $A'],
  [0, 'echo "machine 127.0.0.1 login me password #new # password old" > n; curl --netrc-file n $A'],
  [0, 'echo "machine 127.0.0.1 password any" > n; curl --netrc-file n http://me@$HOST'],
  [0, `curl ${AWS} aws:amz:eu-west-1:s3 -T a.txt "$A/bucket/a%20b?z=1&a=2"`],
  [0, `curl ${AWS} aws:amz:r:s3 -H "X-A: 1" -H "X-A: é" $A`],
  [0, `curl ${AWS} aws:amz:us-east-1:execute-api --json @b.json $A/items`],
  [0, 'curl -b a=1 -b "b=2; c=3" -b jar $A/in/x; curl -jb jar $A/in; curl -b absent $A'],
  [0, `curl -b jar -c - -L "$A/?h=Set-Cookie:n=1;HttpOnly&h=Set-Cookie:s=;Max-Age=0&to=/in" | ${COOKIES}`],
  [
    0,
    'curl -b "" --resolve "*:$PORT:127.0.0.1" "a.co.uk:$PORT/?h=Set-Cookie:n=1;Domain=co.uk&h=Set-Cookie:m=2" {a,b}.co.uk:$PORT',
  ],
  [
    0,
    'curl -b "" -c j "$A/a%0Ab%20c/?h=Set-Cookie:a=1&h=Set-Cookie:b=$(printf %04100d 1)" $A/a%0Ab%20c/d; grep -vc "^#\\|^$" j; rm j',
  ],
  [0, 'curl -b "" "$A/?$(printf "h=Set-Cookie:a%d=1&" {10..70})" $A'],
  [0, 'curl -D h "$A/?h=Set-Cookie:a=1"; curl -b h -w %{header_json} $A'],
  // Redirects
  [0, 'curl -w "%{http_code} %{redirect_url}" "$A/a/b?to=../c"; curl -I "$A/?to=/b"'],
  [0, 'curl -L -d a=1 -w %{size_upload} "$A/?to=/b&status="{301,302,303,307,308}'],
  [0, 'curl -L -T a.txt "$A/x?to=/b&status={301,303}"'],
  [0, 'curl -L -X POST --json 1 "$A/?to=/b"; curl -L --post302 -d a "$A/?to=/b"'],
  [0, 'curl -iL -e ";auto" -w "%{num_redirects} %{url_effective}" "$A/?to=/b%20c"'],
  [0, 'curl -L -u a:b -H "Cookie: c=1" -H "Host: h" -H "X-A: 1" "$A/?to=$B/"'],
  [0, 'curl -L --oauth2-bearer tokén "$A/?to=$B/"; curl -L -H "Authorization: x" "http://a:b@$HOST/?to=$B/"'],
  [0, `curl -L ${AWS} aws:amz:r:s3 "$A/?to=$B/" | wc -c`],
  [47, 'curl -L --max-redirs 1 "$A/?to=/?to=/c"'],
  [1, 'curl -L --proto-redir -http "$A/?to=/b"'],
  [1, 'curl -L "$A/?to=file:///etc/passwd"'],
  // Output
  [0, 'curl -o one $A/1 $A/2 $A/empty -O $A/4 -o three'],
  [0, 'curl --create-dirs --output-dir x -o y/z -D h/head $A'],
  [0, 'curl --remote-name-all "$A/a%2Fb?c=/d" $A/dir/ $A'],
  [
    0,
    'curl -OJ --create-dirs --output-dir x/y "$A/a?h=Content-Disposition:attachment;filename=%22../../up.txt%22" -w %{filename_effective}',
  ],
  [23, 'curl -OJ "$A/a?h=Content-Disposition:attachment;filename=a.txt"'],
  [23, 'curl -o no/such $A'],
  [0, 'curl -i $A/old $A/hints; curl -D - -o /dev/null $A'],
  [0, 'curl $A/folded; curl --compressed -H "Accept-Encoding: gzip" "$A/?h=Content-Encoding:none" $A/gzip'],
  [
    0,
    `curl -d abc -w '%{method} %{size_upload} %{size_download} %{size_header} %{remote_ip} %{http_version}\\t%header{x-a} 5%% \\q\\\\n%{onerror}!' "$A/?h=X-A:1"`,
  ],
  [0, 'curl -sv -A a -d b $A 2>&1 | grep "^[<>]" | sort'],
  [0, 'curl -r 2-5 -N -# --limit-rate 0 $A/document; curl -R -o f $A/document; stat -c %Y f'],
  [0, 'curl -C - -o part $A/document && curl -fC - -o part $A/document && curl -C - -O $A/document'],
  [33, 'curl -C - -o part $A'],
  [0, 'curl -z a.txt -o a.txt -w %{http_code} -H If-Modified-Since: $A/document; curl -z "1 Jan 2000" $A/document'],
  [0, 'curl -H "If-None-Match: x" -o a.txt "$A/empty?status=304" --next -z "1 Jan 2020" -r 0-1 $A/document'],
  // Failures
  [23, 'curl -D /dev/full $A'],
  [56, 'curl $A/chatty'],
  [0, 'curl -f "$A/?status=404" $A; curl "$A/?status=500"'],
  [22, 'curl -fsS -o f -w "%{http_code} %{exitcode}" "$A/?status=404" 2>&1'],
  [22, 'curl -s --fail-with-body -o f "$A/?status=400" 2>&1'],
  [22, 'curl --fail-early -fi "$A/?status=404" $A'],
  [7, 'curl -w %{http_code} $DEAD'],
  [18, 'curl -o f $A/short; curl --remove-on-error -o g $A/short'],
  [52, 'curl $A/nothing'],
  [1, 'curl $A/nonsense'],
  [28, 'curl -m 0.3 $A/silent; code=$?; curl $A; exit $code'],
  [35, 'curl --http1.1 https://$HOST'],
  [0, 'curl --retry 2 --retry-delay 0 -d a -w %{num_retries} "$A/?fails=1"'],
  [22, 'curl -f --retry 1 "$A/?status=404"; curl -f --retry 1 --retry-all-errors -o f "$A/?status=404"'],
  [0, 'curl --retry 3 --retry-max-time 5 "$A/?status=429&h=Retry-After:60"'],
  // Connections
  [0, 'curl -4 --resolve name.test:$PORT:127.0.0.1 name.test:$PORT --next --resolve [::1]:$PORT:127.0.0.1 [::1]:$PORT'],
  [7, 'curl -6 $A'],
  [49, 'curl --resolve nonsense $A'],
  [0, 'curl -x $B -U me:p%40ss $A/a; http_proxy=$B curl $A/b; HTTP_PROXY=$B curl $A/c; curl -x $B --noproxy "*" $A/d'],
];

/** `$A` is Caddy in front of the site, and `$CA` its certificate. */
export const SECURE_LINES: [number, string][] = [
  [0, 'curl --cacert $CA --http3-only -u a:b --json @b.json -w %{http_version} $A/a'],
  [0, 'curl -k --http3-only -iL -c jar2 -T a.txt "$A/x?status=307&h=Set-Cookie:a=1&to=/b" | sort; rm jar2'],
  [0, 'curl -k --http2 -F f=@a.txt -w %{http_version} $A; curl -k --http1.1 --tlsv1.3 -w %{http_version} $A'],
  [60, 'curl $A'],
  [58, 'curl -k --cert absent $A'],
  [77, 'curl --cacert absent $A'],
];
