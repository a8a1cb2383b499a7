#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_mbuf.h>
#include <rte_mbuf_dyn.h>
#include <rte_mbuf_pool_ops.h>

/* rte_errno is thread-local, which bindgen cannot express. */
static inline int bgf_rte_errno(void) { return rte_errno; }
