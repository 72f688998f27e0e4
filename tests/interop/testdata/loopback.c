/* For LD_PRELOAD: makes a bind to every interface a bind to loopback. aiomoqt's
 * relay accepts --bind, but its QUIC library ignores the address. */
#define _GNU_SOURCE
#include <netinet/in.h>
#include <sys/syscall.h>
#include <unistd.h>

int
bind(int fd, __CONST_SOCKADDR_ARG to, socklen_t size)
{
  if (to.__sockaddr__->sa_family == AF_INET && to.__sockaddr_in__->sin_addr.s_addr == INADDR_ANY) {
    struct sockaddr_in local = *to.__sockaddr_in__;

    local.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    return syscall(SYS_bind, fd, &local, sizeof local);
  }
  if (to.__sockaddr__->sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&to.__sockaddr_in6__->sin6_addr)) {
    struct sockaddr_in6 local = *to.__sockaddr_in6__;

    local.sin6_addr = in6addr_loopback;
    return syscall(SYS_bind, fd, &local, sizeof local);
  }
  return syscall(SYS_bind, fd, to.__sockaddr__, size);
}
