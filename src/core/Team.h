#ifndef brainwarp_Team_h
#define brainwarp_Team_h

#include <cstddef>
#include <functional>

namespace itk::brainwarp
{
/** Calls job(0) on this thread, and offers job(1) to job(seats - 1) to its helpers. A seat that is still free when
 * job(0) ends stays so; hence each call must go on until all the work is taken. `job` must not throw.
 *
 * The helpers stay for a moment between calls, as a registration makes thousands of under a millisecond. Unlike the
 * pool of ITK 5.2, they are started anew in a forked process. */
void RunInTeam(std::size_t seats, const std::function<void(std::size_t)> & job);
} // namespace itk::brainwarp

#endif
