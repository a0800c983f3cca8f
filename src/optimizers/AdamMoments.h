#ifndef brainwarp_AdamMoments_h
#define brainwarp_AdamMoments_h

#include "core/Prefetch.h"
#include "kernels/Deformation.h"

namespace itk::brainwarp
{
/** Adam's running moments at each node of a field (Kingma and Ba 2015). */
class AdamMoments
{
public:
  explicit AdamMoments(const Grid & grid)
    : m_First(grid)
    , m_Second(grid.size)
  {}

  /** Begins a step of about `length` cells. It is shorter where the gradient is under `gradientFloor`. */
  void BeginStep(double length, double gradientFloor)
  {
    ++m_Steps;
    const double firstBias = 1 - std::pow(FirstMomentDecay, m_Steps);
    const double secondBias = 1 - std::pow(SecondMomentDecay, m_Steps);
    m_Step.firstDecay = FirstMomentDecay;
    m_Step.secondDecay = SecondMomentDecay;
    m_Step.firstGain = static_cast<float>(length / firstBias);
    m_Step.secondGain = static_cast<float>(1 / secondBias);
    m_Step.epsilon = static_cast<float>(gradientFloor);
  }

  /** Replaces one row of the gradient by the step against it. Rows may go in parallel. */
  void TurnIntoStep(const Row & row, Field & gradient)
  {
    PrefetchAhead(row, gradient, m_First, m_Second);
    kernels::Adam(m_Step, gradient.At(row.offset).data(), m_First.At(row.offset).data(), m_Second.At(row.offset),
                  row.n);
  }

private:
  // Memories of about 5 and 20 steps. They are shorter than is usual, as a whole run has only tens of steps.
  static constexpr float FirstMomentDecay = 0.8F;
  static constexpr float SecondMomentDecay = 0.95F;

  Field m_First;
  ScalarVolume m_Second;
  kernels::AdamStep m_Step{};
  int m_Steps = 0;
};
} // namespace itk::brainwarp

#endif
