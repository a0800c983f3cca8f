#include "brainwarp/core/AvailableThreader.h"

#include <itkMultiThreaderBase.h>
#include <utility>

namespace itk::brainwarp
{
namespace
{
thread_local bool switched = false;
}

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
