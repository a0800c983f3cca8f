#include "brainwarp/core/AvailableThreader.h"

#include <itkMultiThreaderBase.h>
#include <utility>

namespace itk::brainwarp
{
namespace
{
/** Whether this thread took TBB away, and has yet to put it back. */
thread_local bool switched = false;
} // namespace

AvailableThreader::AvailableThreader()
{
#ifndef ITK_USE_TBB
  if (MultiThreaderBase::GetGlobalDefaultThreader() == MultiThreaderBase::ThreaderEnum::TBB)
  {
    MultiThreaderBase::SetGlobalDefaultThreader(MultiThreaderBase::ThreaderEnum::Platform);
    switched = true;
  }
#endif
}

void AvailableThreader::Restore()
{
  if (std::exchange(switched, false))
  {
    MultiThreaderBase::SetGlobalDefaultThreader(MultiThreaderBase::ThreaderEnum::TBB);
  }
}
} // namespace itk::brainwarp
