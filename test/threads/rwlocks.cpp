// The suppression of librdkafka's calls would hide its read-write locks too, and with them the
// order that they give. These pass them on to ThreadSanitizer as calls of the program's own.
#include <pthread.h>

extern "C" {

int __interceptor_pthread_rwlock_rdlock(pthread_rwlock_t* lock);
int __interceptor_pthread_rwlock_wrlock(pthread_rwlock_t* lock);
int __interceptor_pthread_rwlock_unlock(pthread_rwlock_t* lock);

int pthread_rwlock_rdlock(pthread_rwlock_t* lock) noexcept {
    return __interceptor_pthread_rwlock_rdlock(lock);
}

int pthread_rwlock_wrlock(pthread_rwlock_t* lock) noexcept {
    return __interceptor_pthread_rwlock_wrlock(lock);
}

int pthread_rwlock_unlock(pthread_rwlock_t* lock) noexcept {
    return __interceptor_pthread_rwlock_unlock(lock);
}

}  // extern "C"
