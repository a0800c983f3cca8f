#ifndef itkDiffeomorphicOptimizer_h
#define itkDiffeomorphicOptimizer_h

#include "brainwarp/core/SettingMacro.h"
#include <itkObjectToObjectOptimizerBase.h>
#include <string>

namespace itk
{
/** \class DiffeomorphicOptimizer
 * \brief Fits a DiffeomorphicFieldTransform to a ForceFieldMetric by smooth, composed Adam steps.
 *
 * Each iteration takes the gradient by a step that is composed with the field, normalises it at each node
 * by Adam's running moments, and smooths it. Lengths are in cells of the field, so there are no parameter scales. The
 * field may be coarser than the metric's virtual domain, but must have its direction.
 *
 * It runs NumberOfIterations times (40 by default), and invokes ProgressEvent and IterationEvent after each.
 * The transform is brought up to date for every IterationEvent, which takes time; to show progress alone,
 * observe ProgressEvent.
 *
 * Initialize the metric first. Each StartOptimization starts from the transform's present field, with Adam's moments at
 * zero. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
class DiffeomorphicOptimizer : public ObjectToObjectOptimizerBaseTemplate<double>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(DiffeomorphicOptimizer);

  using Self = DiffeomorphicOptimizer;
  using Superclass = ObjectToObjectOptimizerBaseTemplate<double>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(DiffeomorphicOptimizer, ObjectToObjectOptimizerBaseTemplate);

  /** The first step's length, which falls to 30 % by the last; 0.7 cells by default. */
  brainwarpSettingMacro(StepLength, double, 0, 1);

  /** Of the Gaussian on the step; 1 cell by default. */
  brainwarpSettingMacro(SmoothingSigma, double, 0, 32);

  /** Steps shrink where the gradient of the cost per unit volume is under this; 0.05 by default. It suits metrics
   * whose value is of order 1. */
  brainwarpSettingMacro(GradientFloor, double, 1e-12, 1e30);

  /** For a field on the virtual grid: nodes more than this many cells from every row of samples may stay where they
   * are, which saves time under a mask. By default all nodes move. */
  brainwarpSettingMacro(Reach, unsigned int, 1, MaximumReach);

  void StartOptimization(bool doOnlyInitialization = false) override;

  /** For an observer: ends the run after this iteration. */
  void StopOptimization() { m_Stop = true; }

  const StopConditionReturnStringType GetStopConditionDescription() const override { return m_StopCondition; }

protected:
  DiffeomorphicOptimizer();
  ~DiffeomorphicOptimizer() override = default;

  void PrintSelf(std::ostream & os, Indent indent) const override;

private:
  static constexpr unsigned int MaximumReach = 1000000;

  template <typename TTransform>
  void Run(TTransform & transform);

  double m_StepLength{ 0.7 };
  double m_SmoothingSigma{ 1 };
  double m_GradientFloor{ 0.05 };
  unsigned int m_Reach{ MaximumReach };
  bool m_Stop{ false };
  std::string m_StopCondition{ "DiffeomorphicOptimizer: not started" };
};
} // namespace itk

#endif
