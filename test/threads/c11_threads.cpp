// librdkafka uses C11 threads. glibc runs them past the pthread functions that ThreadSanitizer
// intercepts, which then misses their locks and crashes in their threads. These take their place.
#include <pthread.h>
#include <threads.h>

#include <cerrno>
#include <memory>

namespace {

int outcome(int error) {
    return error == 0 ? thrd_success : error == ETIMEDOUT ? thrd_timedout : thrd_error;
}

pthread_mutex_t* posix(mtx_t* mutex) {
    return reinterpret_cast<pthread_mutex_t*>(mutex);
}

pthread_cond_t* posix(cnd_t* condition) {
    return reinterpret_cast<pthread_cond_t*>(condition);
}

struct Thread {
    thrd_start_t function;
    void* argument;
    int result = 0;
};

void* run(void* self) {
    auto& thread = *static_cast<Thread*>(self);
    thread.result = thread.function(thread.argument);
    return self;
}

}  // namespace

// glibc's own names for the parameters are reserved.
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" {

int thrd_create(thrd_t* id, thrd_start_t function, void* argument) {
    auto* const thread = new Thread{.function = function, .argument = argument};
    const int error = pthread_create(id, nullptr, run, thread);
    if (error != 0) {
        delete thread;
    }
    return outcome(error);
}

int thrd_join(thrd_t id, int* result) {
    void* self = nullptr;
    const int error = pthread_join(id, &self);
    const std::unique_ptr<Thread> thread(static_cast<Thread*>(self));
    if (thread && result != nullptr) {
        *result = thread->result;
    }
    return outcome(error);
}

void call_once(once_flag* flag, void (*function)()) {
    pthread_once(reinterpret_cast<pthread_once_t*>(flag), function);
}

int mtx_init(mtx_t* mutex, int type) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(
        &attributes, (type & mtx_recursive) != 0 ? PTHREAD_MUTEX_RECURSIVE : PTHREAD_MUTEX_NORMAL);
    return outcome(pthread_mutex_init(posix(mutex), &attributes));
}

int mtx_lock(mtx_t* mutex) {
    return outcome(pthread_mutex_lock(posix(mutex)));
}

int mtx_unlock(mtx_t* mutex) {
    return outcome(pthread_mutex_unlock(posix(mutex)));
}

void mtx_destroy(mtx_t* mutex) {
    pthread_mutex_destroy(posix(mutex));
}

int cnd_init(cnd_t* condition) {
    return outcome(pthread_cond_init(posix(condition), nullptr));
}

int cnd_signal(cnd_t* condition) {
    return outcome(pthread_cond_signal(posix(condition)));
}

int cnd_broadcast(cnd_t* condition) {
    return outcome(pthread_cond_broadcast(posix(condition)));
}

int cnd_wait(cnd_t* condition, mtx_t* mutex) {
    return outcome(pthread_cond_wait(posix(condition), posix(mutex)));
}

int cnd_timedwait(cnd_t* condition, mtx_t* mutex, const timespec* deadline) {
    return outcome(pthread_cond_timedwait(posix(condition), posix(mutex), deadline));
}

void cnd_destroy(cnd_t* condition) {
    pthread_cond_destroy(posix(condition));
}

}  // extern "C"
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
