// Runs the bundled TypeScript in QuickJS, and gives it the object that native.ts describes.
#include <errno.h>
#include <grp.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <math.h>
#include <mbedtls/sha256.h>
#include <quickjs.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "datapath.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define NATIVE(name) static JSValue js_##name(JSContext *ctx, JSValueConst self, int argc, JSValueConst *argv)
#define FUNCTION(name, arguments) JS_CFUNC_DEF(#name, arguments, js_##name)
#define CONSTANT(name) JS_PROP_INT32_DEF(#name, name, 0)

enum { NOBODY = 65534, BATCH = 1024 };

extern const char bundle[];
extern const JSMallocFunctions heap;
static JSContext *context;
static JSValue native;
static uint32_t identifiers[BATCH], sums[MAX_THRESHOLD], roots[MAX_THRESHOLD];

// A flow, and the values that own what it points to.
struct session {
  struct flow flow;
  JSValue key, row, sums;
};

static void fail(JSValue error) {
  fprintf(stderr, "sidekick: %s\n", JS_ToCString(context, error));
  exit(1);
}

static JSValue checked(JSValue value) {
  if (JS_IsException(value)) fail(JS_GetException(context));
  return value;
}

static int integer(JSValueConst value) {
  int32_t result = 0;
  JS_ToInt32(context, &result, value);
  return result;
}

static double number(JSValueConst value) {
  double result = 0;
  JS_ToFloat64(context, &result, value);
  return result;
}

// The memory of a typed array.
static void *bytes(JSValueConst array, size_t *length) {
  size_t offset, size;
  JSValue buffer = checked(JS_GetTypedArrayBuffer(context, array, &offset, length, NULL));
  uint8_t *start = JS_GetArrayBuffer(context, &size, buffer);
  JS_FreeValue(context, buffer);
  return start + offset;
}

static JSValue view(void *memory, size_t size) { return JS_NewArrayBuffer(context, memory, size, NULL, NULL, false); }

// Calls a function that TypeScript has put on the native object.
static bool call_back(const char *name, int argc, JSValueConst *argv) {
  JSValue function = JS_GetPropertyStr(context, native, name);
  JSValue result = checked(JS_Call(context, function, JS_UNDEFINED, argc, argv));
  bool answer = JS_ToBool(context, result);
  JS_FreeValue(context, result);
  JS_FreeValue(context, function);
  return answer;
}

static JSValue js(double value) { return JS_NewFloat64(context, value); }

void on_losing(void) { call_back("onLosing", 0, NULL); }

void on_frame(size_t at, uint32_t status, size_t whole_length, double now) {
  call_back("onFrame", 4, (JSValue[]){js((double)at), js(status), js((double)whole_length), js(now)});
}

bool on_forwarded(struct flow *flow, size_t start, size_t end, size_t segment_size, int ecn, double now) {
  JSValue key = ((struct session *)flow)->key;
  JSValue argv[] = {key, js((double)start), js((double)end), js((double)segment_size), js(ecn), js(now)};
  return call_back("onForwarded", COUNT(argv), argv);
}

NATIVE(syscall) {
  long args[7] = {0};
  for (int i = 0; i < argc && i < 7; i++)
    args[i] = JS_IsObject(argv[i]) ? (long)bytes(argv[i], NULL) : integer(argv[i]);
  long result = syscall(args[0], args[1], args[2], args[3], args[4], args[5], args[6]);
  return JS_NewInt32(ctx, result < 0 ? -errno : (int)result);
}

NATIVE(strerror) { return JS_NewString(ctx, strerror(integer(argv[0]))); }

NATIVE(now) { return js(now_ms()); }

NATIVE(serveUntil) {
  size_t size;
  struct pollfd *fds = bytes(argv[0], &size);
  serve_until(fds, size / sizeof *fds, number(argv[1]));
  return JS_UNDEFINED;
}

NATIVE(filterOf) {
  size_t size;
  struct sock_fprog program = {.filter = bytes(argv[0], &size)};
  program.len = (unsigned short)(size / sizeof *program.filter);
  return JS_NewArrayBufferCopy(ctx, (uint8_t *)&program, sizeof program);
}

NATIVE(map) {
  size_t size = (size_t)integer(argv[1]);
  void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, integer(argv[0]), 0);
  return memory == MAP_FAILED ? js(-errno) : view(memory, size);
}

NATIVE(dropPrivileges) {
  // A container may have no such user. Its root then stays, with no capability.
  if (geteuid() == 0 && (setgroups(0, NULL) || setgid(NOBODY) || setuid(NOBODY)) && errno != EINVAL && errno != EPERM)
    return js(-errno);
  struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
  struct __user_cap_data_struct none[2] = {{0}};
  return js(syscall(SYS_capset, &header, none) || prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) ? -errno : 0);
}

NATIVE(sha256) {
  size_t length;
  const uint8_t *data = bytes(argv[0], &length);
  uint8_t digest[32];
  mbedtls_sha256(data, length, digest, false);
  return JS_NewArrayBufferCopy(ctx, digest, sizeof digest);
}

NATIVE(addPowers) {
  for (int i = 0; i < integer(argv[0]); i++) add_powers(sums, (size_t)integer(argv[1]), identifiers[i]);
  return JS_UNDEFINED;
}

NATIVE(buildPolynomial) { return js(build_polynomial(sums, (size_t)integer(argv[0]), (size_t)integer(argv[1]))); }

NATIVE(findRoots) {
  return js((double)find_roots(identifiers, (size_t)integer(argv[0]), (size_t)integer(argv[1]), roots));
}

NATIVE(openRing) {
  ring.memory = JS_GetArrayBuffer(ctx, &ring.size, argv[0]);
  ring.fd = integer(argv[1]);
  ring.describes_offloads = JS_ToBool(ctx, argv[2]);
  return JS_UNDEFINED;
}

NATIVE(drain) {
  drain_ring(number(argv[0]));
  flush_forwarded();
  JSValue frames = js((double)ring.frames);
  ring.frames = 0;
  return frames;
}

NATIVE(sendDueQuacks) {
  send_due_quacks(number(argv[0]));
  return JS_UNDEFINED;
}

NATIVE(setFlow) {
  struct key key;
  const void *key_bytes = bytes(argv[0], &key.length);
  memcpy(key.bytes, key_bytes, key.length);
  struct session *session = (struct session *)find_flow(&key);
  if (session) {
    remove_flow(&session->flow);
    JS_FreeValue(ctx, session->key);
    JS_FreeValue(ctx, session->row);
    JS_FreeValue(ctx, session->sums);
    js_free(ctx, session);
  }
  if (JS_IsUndefined(argv[1])) return JS_UNDEFINED;
  if (!(session = js_mallocz(ctx, sizeof *session))) return JS_EXCEPTION;
  size_t row_size;
  *session = (struct session){{.key = key, .row = bytes(argv[2], &row_size), .sums = bytes(argv[3], NULL)},
                              JS_DupValue(ctx, argv[1]), JS_DupValue(ctx, argv[2]), JS_DupValue(ctx, argv[3])};
  if (row_size != sizeof(struct row)) return JS_ThrowTypeError(ctx, "datapath.h and flow.ts disagree");
  memcpy(&session->flow.address, bytes(argv[4], NULL), sizeof session->flow.address);
  add_flow(&session->flow);
  schedule_flow(&session->flow);
  return JS_UNDEFINED;
}

static const JSCFunctionListEntry members[] = {
    FUNCTION(syscall, 1), FUNCTION(strerror, 1), FUNCTION(now, 0), FUNCTION(serveUntil, 2), FUNCTION(filterOf, 1),
    FUNCTION(map, 2), FUNCTION(dropPrivileges, 0), FUNCTION(sha256, 1), FUNCTION(addPowers, 2),
    FUNCTION(buildPolynomial, 2), FUNCTION(findRoots, 2), FUNCTION(openRing, 3), FUNCTION(drain, 1),
    FUNCTION(sendDueQuacks, 1), FUNCTION(setFlow, 5),
    CONSTANT(SOCK_DGRAM), CONSTANT(SOCK_STREAM), CONSTANT(SOCK_NONBLOCK), CONSTANT(SOL_SOCKET), CONSTANT(SO_RCVBUF),
    CONSTANT(SO_REUSEADDR), CONSTANT(SO_ATTACH_FILTER), CONSTANT(EPERM), CONSTANT(EADDRNOTAVAIL),
    CONSTANT(SYS_socket), CONSTANT(SYS_bind), CONSTANT(SYS_listen), CONSTANT(SYS_accept4), CONSTANT(SYS_getsockname),
    CONSTANT(SYS_setsockopt), CONSTANT(SYS_getsockopt), CONSTANT(SYS_sendto), CONSTANT(SYS_recvfrom),
    CONSTANT(SYS_read), CONSTANT(SYS_write), CONSTANT(SYS_close), CONSTANT(SYS_getrandom), CONSTANT(SYS_exit_group),
};

static void set(const char *name, JSValue value) { JS_SetPropertyStr(context, native, name, value); }

static void describe_process(int argc, char **argv) {
  JSValue args = JS_NewArray(context);
  for (int i = 1; i < argc; i++) JS_SetPropertyUint32(context, args, (uint32_t)i - 1, JS_NewString(context, argv[i]));
  set("args", args);
  struct utsname system;
  uname(&system);
  set("release", JS_NewString(context, system.release));
  struct sysinfo info;
  sysinfo(&info);
  double memory = (double)info.totalram * info.mem_unit;
  set("memory", js(memory));
  // Past this it ends and is started again, before the kernel has to choose what to kill.
  JS_SetMemoryLimit(JS_GetRuntime(context), (size_t)fmin(memory / 2, (double)(SIZE_MAX / 2)));
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGINT);
  sigaddset(&signals, SIGTERM);
  sigprocmask(SIG_BLOCK, &signals, NULL);
  set("signals", js(signalfd(-1, &signals, 0)));
  signal(SIGPIPE, SIG_IGN);
}

int main(int argc, char **argv) {
  if (getrandom(&flow_seed, sizeof flow_seed, 0) < 0) return 1;
  JSRuntime *runtime = JS_NewRuntime2(&heap, NULL);
  JS_SetStripInfo(runtime, JS_STRIP_DEBUG);
  context = JS_NewContext(runtime);
  native = JS_NewObject(context);
  JS_SetPropertyFunctionList(context, native, members, COUNT(members));
  describe_process(argc, argv);
  set("shared", view(&shared, sizeof shared));
  set("whole", view(ring.whole, sizeof ring.whole));
  set("forwarded", view(ring.forwarded, sizeof ring.forwarded));
  set("identifiers", view(identifiers, sizeof identifiers));
  set("sums", view(sums, sizeof sums));
  set("roots", view(roots, sizeof roots));
  JS_SetPropertyStr(context, JS_GetGlobalObject(context), "native", native);
  checked(JS_Eval(context, bundle, strlen(bundle), "bundle", JS_EVAL_TYPE_GLOBAL | JS_EVAL_FLAG_STRICT));
  for (;;) {
    int ran = JS_ExecutePendingJob(runtime, &(JSContext *){NULL});
    if (ran < 0) fail(JS_GetException(context));
    if (ran == 0) call_back("turn", 0, NULL);
  }
}
