#ifndef itkLocalBasisOptimizer_h
#define itkLocalBasisOptimizer_h

#include "brainwarp/core/SettingMacro.h"
#include <itkObjectToObjectOptimizerBase.h>
#include <string>

namespace itk
{
/** \class LocalBasisOptimizer
 * \brief Fits the last level of a CompactRBFTransform, a few functions at a time.
 *
 * The level's centres are taken in groups of GroupSize. As in Rohde, Aldroubi and Dawant (2003), section II-E, each
 * group is fitted on its own support, from lookup tables, with the metric's global statistics (its histogram, or its
 * bins' means) held as they were at the start of the iteration. Groups whose supports do not meet run at once, and the
 * result is the same for any number of threads. A group's change is cut short where it would bring the map near a fold.
 *
 * The metric must be a SquaredDifferenceMetric, CorrelationRatioMetric or NormalizedMutualInformationMetric, its
 * regularizers membrane energies, and any initial transform linear. It is fastest when the centres are whole voxels
 * of the virtual domain apart, as one table then serves them all.
 *
 * An iteration visits each group once, and there is one by default. ProgressEvent comes many times within it.
 *
 * Initialize the metric first, and not again during a run. Each StartOptimization reads the transform afresh, so a
 * level may be added between runs. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
class LocalBasisOptimizer : public ObjectToObjectOptimizerBaseTemplate<double>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(LocalBasisOptimizer);

  using Self = LocalBasisOptimizer;
  using Superclass = ObjectToObjectOptimizerBaseTemplate<double>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(LocalBasisOptimizer, ObjectToObjectOptimizerBaseTemplate);

  /** How many successive centres are fitted together; 1 by default. With 0 the whole level is, on the exact metric. */
  brainwarpSettingMacro(GroupSize, unsigned int, 0, 64);

  /** Whether a group is fitted by Nelder and Mead's simplex. By default it is by steepest descent. */
  itkSetMacro(UseSimplex, bool);
  itkGetConstMacro(UseSimplex, bool);

  /** The most steps of steepest descent for a group in an iteration; 3 by default. */
  brainwarpSettingMacro(NumberOfLineSearches, unsigned int, 1, 1000000);

  /** A bound on each component of each coefficient of the level, in physical units. By default there is none. */
  brainwarpSettingMacro(MaximumCoefficient, double, 0, 1e300);

  /** Changes stop where the Jacobian determinant on the virtual grid would go under this; 0.2 by default.
   * A cell that is under it already may sink to half of it. */
  brainwarpSettingMacro(MinimumJacobian, double, -1e30, 1);

  void StartOptimization(bool doOnlyInitialization = false) override;

  /** For an observer: ends the run soon, and keeps what was fitted. */
  void StopOptimization() { m_Stop = true; }

  const StopConditionReturnStringType GetStopConditionDescription() const override { return m_StopCondition; }

protected:
  LocalBasisOptimizer();
  ~LocalBasisOptimizer() override = default;

  void PrintSelf(std::ostream & os, Indent indent) const override;

private:
  unsigned int m_GroupSize{ 1 };
  bool m_UseSimplex{ false };
  unsigned int m_NumberOfLineSearches{ 3 };
  double m_MaximumCoefficient{ 1e300 };
  double m_MinimumJacobian{ 0.2 };
  bool m_Stop{ false };
  std::string m_StopCondition{ "LocalBasisOptimizer: not started" };
};
} // namespace itk

#endif
